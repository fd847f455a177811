"""Word lists, grammars and bigrams, as people write and save them."""

import math

import pytest

from synface import SynfaceError
from synface.words.alphabet import parse_phones
from synface.words.grammar import read_bigram, read_patterns
from synface.words.lexicon import read_lexicon
from synface.words.transducers import Arc, best_paths, build_fst, compose

PLAIN = "pat\nice cream\ndon't\nsynface = S IH N F EY S\n"
EXPECTED = {
    "pat": "P AE T",
    "ice cream": "AY S K R IY M",
    "don't": "D OW N T",
    "synface": "S IH N F EY S",
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "list.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.upper(),
        PLAIN.lower(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n\r\n").encode("utf-16"),
        PLAIN.replace("'", "\u2019").replace(" ", "\xa0"),
        '# prompts\n"Pat",\n  Ice  cream! # twice\npat\nDon\'t.\nSynface=S IH1 N F EY2 S',
    ],
)
def test_a_list_reads_the_same_however_it_was_saved(saved, content):
    lexicon = read_lexicon(saved(content))
    assert {entry: variants[0] for entry, variants in lexicon.items()} == {
        entry: parse_phones(phones) for entry, phones in EXPECTED.items()
    }


def test_given_accented_and_hyphenated_words_serve_in_phrases(saved):
    lexicon = read_lexicon(saved("hey zork\nzork = Z AO R K\ncafé\nmoon-cat\n"))
    assert lexicon["hey zork"] == [parse_phones("HH EY Z AO R K")]
    assert lexicon["café"][0][:1] == parse_phones("K")
    assert lexicon["moon-cat"] == [parse_phones("M UW N K AE T")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("pat\n\nzzyzzq\nqqx", r"line 3: CMUdict lacks 'zzyzzq', 'qqx'.* = S IH N"),
        ("pat = P AX T", "line 1: 'AX' is not an ARPAbet phone"),
        ("pat =", "no phones"),
        ("= P AE T", "no word"),
        ("\n# nothing\n", "lists no words"),
        ("pat,bat,mat", "one entry a line"),
        ("pat " * 20, "longer than 40 phones"),
    ],
)
def test_a_bad_list_is_refused_with_its_cause(saved, content, message):
    with pytest.raises(SynfaceError, match=message):
        read_lexicon(saved(content))


def sentences(grammar):
    names = list(grammar.lexicon)
    return {" ".join(names[n - 1] for n in path) for path, _ in best_paths(grammar.sentences, 99)}


def test_patterns_allow_exactly_their_sentences(saved):
    grammar = read_patterns(saved("Turn (left | [hard] right) [now]\nstop | (go) on\n"), {})
    turns = {f"turn {way}{end}" for way in ("left", "right", "hard right") for end in ("", " now")}
    assert sentences(grammar) == turns | {"stop", "go on"}


@pytest.mark.parametrize(
    ("content", "message"),
    [("go\n(left | right", r"line 2: a \) is missing"), ("(go]", "] closes nothing")],
)
def test_unbalanced_patterns_are_refused(saved, content, message):
    with pytest.raises(SynfaceError, match=message):
        read_patterns(saved(content), {})


def test_a_bigram_prefers_its_examples_and_allows_the_rest(saved):
    grammar = read_bigram(saved("go left\ngo left\ngo home\n"), {"zork": [parse_phones("Z AO K")]})

    def cost(text):
        labels = [list(grammar.lexicon).index(word) + 1 for word in text.split()]
        line = build_fst((Arc(k, k + 1, n, n) for k, n in enumerate(labels)), {len(labels): 0.0})
        return best_paths(compose(line, grammar.sentences))[0][1]

    assert cost("go left") < cost("go home") < cost("go zork") < cost("zork go")
    # Witten-Bell, by hand: add-one unigram counts are go 4, left 3 and the end 4, of 14.
    chance = (3 + 4 / 14) / 4 * (2 + 2 * 3 / 14) / 5 * (2 + 4 / 14) / 3
    assert cost("go left") == pytest.approx(-math.log(chance), abs=1e-4)


def test_words_on_one_line_with_commas_are_a_list(saved):
    assert list(read_lexicon(saved("yes, no, maybe\n"))) == ["yes", "no", "maybe"]
