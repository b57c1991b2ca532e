"""The estimating equations of docs/method.md, collapsed to cells. Float64 tensors in, tensors out."""
