"""Pretrained text encoders. A small one is made here, and one test takes a real one from the hub."""

import json
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone

import swtorch as sw
from swtorch.nuisance.scores.encoder import TextEncoder, load_encoder
from tests.trials import SMALL, methods_of, noted, squared_error, trial, wedge, with_notes

pytestmark = pytest.mark.slow

WORDS = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "severe", "mild", "cough", "left", "knee"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    from transformers import BertConfig, BertModel

    path = tmp_path_factory.mktemp("encoder")
    sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 8}
    with torch.random.fork_rng():
        torch.manual_seed(0)
        BertModel(BertConfig(vocab_size=len(WORDS), max_position_embeddings=12, **sizes)).save_pretrained(path)
    (path / "vocab.txt").write_text("\n".join(WORDS))
    return path


def encoding(name):
    return clone(SMALL).set_params(encoder=name)


@pytest.fixture
def encoded(monkeypatch):
    """The texts that were encoded."""
    texts, encode = [], TextEncoder.encode
    monkeypatch.setattr(TextEncoder, "encode", lambda self, own, *rest: texts.extend(own) or encode(self, own, *rest))
    return texts


def test_a_vector_is_the_normalised_mean_of_a_texts_tokens(folder):
    from transformers import BertModel

    texts = np.array(["severe cough", "", "mild " * 50, "knee left"], dtype=object)
    found = load_encoder(str(folder)).encode(texts, torch.device("cpu"), lambda share: None)
    mean = BertModel.from_pretrained(folder)(torch.tensor([[2, 5, 7, 3]])).last_hidden_state[0].mean(0).detach()
    assert found[0] == pytest.approx((mean / mean.norm()).numpy(), abs=1e-5)
    assert list(np.isnan(found).all(1)) == [False, True, False, False]


def test_each_distinct_text_is_encoded_once_and_then_comes_from_the_cache(folder, encoded, tmp_path, capsys):
    frame = with_notes(wedge())
    options = {"learner": encoding(folder), "repeats": 2, "cache": tmp_path}
    result = sw.fit(trial(frame, text="note"), **options, randomization_test=True, progress=True)
    sw.fit(trial(frame, text="note"), **options, seed=1)
    assert sorted(encoded) == sorted({"", *frame["note"]})
    assert "Encoding note" in capsys.readouterr().err
    assert [(score["kind"], score["folds"]) for score in result.method["scores"]] == [("ngrams", 10), ("encoder", 10)]
    assert "pretrained encoder" in methods_of(result, tmp_path)


def test_a_recipe_names_a_folder_beside_it_and_without_text_it_is_noted(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "bert")
    (tmp_path / "recipe.toml").write_text('encoder = "bert"\nsteps = 25')
    assert len(sw.fit(trial(with_notes(wedge()), text="note"), learner=tmp_path / "recipe.toml").method["scores"]) == 2
    assert noted(sw.fit(trial(), learner=tmp_path / "recipe.toml"), "encoder did nothing")


def test_a_prior_needs_the_very_encoder_that_it_was_trained_with(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "bert")
    frame = with_notes(wedge(size=15))
    model = sw.pretrain(frame, outcome="score", covariates="age", text="note", learner=encoding(tmp_path / "bert"))
    assert squared_error(frame, model.predict(frame)) < 2.2  # the note adds 3.9 to a noise of 1.5
    (tmp_path / "bert" / "vocab.txt").write_text("\n".join(reversed(WORDS)))
    with pytest.raises(ValueError, match="not those that the model was trained with"):
        model.predict(frame)


def test_pickled_weights_and_remote_code_are_refused(folder, tmp_path):
    data, pickled, coded = trial(with_notes(wedge()), text="note"), tmp_path / "pickled", tmp_path / "coded"
    shutil.copytree(folder, pickled, ignore=shutil.ignore_patterns("*.safetensors"))
    torch.save({}, pickled / "pytorch_model.bin")
    with pytest.raises(ValueError, match="must be safetensors"):
        sw.fit(data, learner=encoding(pickled))

    shutil.copytree(folder, coded)
    (coded / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    own = {"model_type": "own", "auto_map": {"AutoConfig": "own.Config", "AutoModel": "own.Model"}}
    (coded / "config.json").write_text(json.dumps(json.loads((coded / "config.json").read_text()) | own))
    with pytest.raises(ValueError, match="could not be loaded"):
        sw.fit(data, learner=encoding(coded))
    assert not (tmp_path / "ran").exists()


def test_a_real_encoder_knows_words_that_no_training_row_has():
    """Each site has words of its own for the same two things, so n-grams cannot carry over."""
    pets = shlex.split("dog cat puppy kitten hamster rabbit parrot poodle terrier goldfish canary gerbil")
    cars = shlex.split("truck sedan bus van lorry taxi jeep tractor motorbike minivan ambulance limousine")
    frame = wedge(size=10)
    is_pet = pd.Series(np.random.default_rng(0).random(len(frame)) < 0.5)
    note = np.where(is_pet, np.array(pets)[frame["site"] - 1], np.array(cars)[frame["site"] - 1])
    frame = frame.assign(note=note, score=frame["score"] + 4 * is_pet)
    learners = SMALL, encoding("sentence-transformers/all-MiniLM-L6-v2")
    try:
        load_encoder(learners[1].encoder)
    except ValueError as error:
        if "from the hub" not in str(error):
            raise
        pytest.skip("the Hugging Face hub cannot be reached")
    without, with_it = (squared_error(frame, sw.crossfit(trial(frame, text="note"), learner=own)) for own in learners)
    assert with_it < 0.6 * without
