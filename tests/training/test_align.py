"""What `align` takes, and what it must not."""

import pytest

from synface import SynfaceError
from synface.training.sphinx import Aligner
from tests.helpers import DEMO_TEXT


@pytest.fixture(scope="module")
def aligner():
    return Aligner()


@pytest.mark.parametrize(
    "text",
    [
        DEMO_TEXT.partition(".")[0],
        DEMO_TEXT.partition(".")[2],
        "The old sailor kept a great many charts under his bed, and he would never let us see "
        "them, although we asked him nearly every day that winter.",
    ],
    ids=["first sentence", "second sentence", "another clip's"],
)
def test_a_transcript_that_does_not_fit_is_refused(aligner, speech, text):
    with pytest.raises(SynfaceError, match="does not fit"):
        aligner(speech, text)


def test_an_unknown_word_is_guessed_and_a_number_is_read(aligner, speech):
    entry = aligner(speech, DEMO_TEXT.replace("shop", "shoppp").replace("Five", "5"))
    assert {"shoppp", "5"} <= {word for word, *_ in entry["words"]}
    assert "SH AA P" in " ".join(phone for phone, *_ in entry["phones"])


@pytest.mark.parametrize(
    "content", [b"xq M UW N", b"XQ  M UW1 N\r\n", b"xq = m uw n", "xq\tM UW N".encode("utf-16")]
)
def test_a_dictionary_adds_to_the_base(tmp_path, speech, content):
    (path := tmp_path / "new.dict").write_bytes(content)
    entry = Aligner(dictionary=path)(speech, DEMO_TEXT.replace("moon", "xq"))
    assert [phone for phone, *_ in entry["phones"] if phone != "SIL"][-3:] == ["M", "UW", "N"]
