"""Learning confusion models, searching with them, and their files."""

import itertools
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from synface import SynfaceError
from synface.words.alignment import align_words, sides
from synface.words.alphabet import PAUSE, Timed, spell
from synface.words.alphabet import parse_phones as ph
from synface.words.cascade import Cascade, confusion_transducer, merge, spoken
from synface.words.channel import load_channel, save_channel
from synface.words.dictionary import cmudict
from synface.words.discriminative import minimise_errors
from synface.words.estimation import Estimation, estimate
from synface.words.grammar import one_of
from synface.words.matching import Matcher, Pronunciations
from synface.words.rivals import Ranker, assess
from synface.words.search import Evidence, decode, phone_loop, word_graph
from synface.words.transducers import best_paths, compose

FIXTURE = Path(__file__).parent.parent / "fixtures" / "version-1.confusions"
RAW = Estimation(smoothing="none")


def timed(text, late=0):
    return [Timed(phone, 10 * k + late, 10 * k + 10 + late) for k, phone in enumerate(ph(text))]


def heard(said, got, times=1, late=0):
    return align_words([timed(said)], timed(got, late)) * times


def chance(model, said, got):
    return math.exp(-model.rows[ph(said)].get(ph(got), math.inf))


def lexicon(words):
    return {word: cmudict()[word] for word in words.split()}


def test_alignment_pairs_phones_that_are_phonetically_near():
    (token,) = heard("S P AE", "B AE")
    assert [spell(bytes(pair[:2])) for pair in token] == ["S #", "P B", "AE AE"]
    (token,) = heard("P S AE", "B AE")
    assert [spell(bytes(pair[:2])) for pair in token] == ["P B", "S #", "AE AE"]


def test_an_insertion_between_words_joins_the_nearer():
    words = [timed("S IY"), timed("M AA", 100)]
    tokens = align_words(words, timed("S IY") + timed("K M AA", 90))
    assert [sides(token)[1] for token in tokens] == [ph("S IY"), ph("K M AA")]


def test_counts_become_substitutions_deletions_and_insertions():
    tokens = heard("P AE", "P AE", 5) + heard("P AE", "B AE", 3) + heard("P AE", "AE")
    tokens += heard("P AE", "P L AE")
    model = estimate(tokens, RAW)
    assert [chance(model, "P", got) for got in ("P", "B", "")] == pytest.approx([0.6, 0.3, 0.1])
    assert chance(model, "", "L") == pytest.approx(1 / 21)
    strings = estimate(tokens, replace(RAW, longest=2))
    assert (chance(strings, "P", "P L"), chance(strings, "", "L")) == pytest.approx((0.1, 0))
    errors = estimate(tokens, replace(RAW, utterances="errors"))
    assert chance(errors, "P", "B") == pytest.approx(0.6)
    frequent = estimate(tokens, replace(RAW, min_count=2))
    assert (chance(frequent, "P", ""), chance(frequent, "P", "B")) == pytest.approx((0, 1 / 3))
    assert chance(estimate(tokens, replace(RAW, matrix="identity")), "P", "P") == 1


def test_the_timing_window_and_the_vowel_rule_drop_false_confusions():
    tokens = heard("P", "P", 10) + heard("P", "B", 5, late=1) + heard("P", "K", late=40)
    tokens += heard("P", "AA")

    def outcomes(**rule):
        return {spell(got) for got in estimate(tokens, replace(RAW, **rule)).rows[ph("P")]}

    assert outcomes() == {"P", "B", "K", "AA"}
    assert outcomes(timing_window=2) == {"P", "B", "AA"}
    assert outcomes(vowel_consonant=False) == {"P", "B", "K"}


def test_each_smoothing_spreads_probability_in_its_own_way():
    tokens = heard("P", "P", 8) + heard("P", "K", 2)
    base, exponential, viseme, phonetic = models = [
        estimate(tokens, Estimation(smoothing=name))
        for name in ("base", "exponential", "viseme", "phonetic")
    ]
    for model in models:
        assert sum(math.exp(-cost) for cost in model.rows[ph("P")].values()) == pytest.approx(1)
    assert (chance(base, "P", "P"), chance(base, "P", "Z")) == pytest.approx((0.72, 0.08 / 39))
    assert chance(exponential, "P", "P") / chance(exponential, "P", "K") == pytest.approx(math.e**3)
    assert [chance(viseme, "P", got) for got in "PBM"] == pytest.approx([0.24] * 3)
    assert chance(phonetic, "P", "B") > chance(phonetic, "P", "Z") > chance(phonetic, "P", "AA")


def test_a_mapping_in_context_applies_only_there():
    tokens = heard("AE T ER", "AE D ER", 9) + heard("T IY", "T IY", 90)

    def costs(context):
        matcher = Matcher(estimate(tokens, replace(RAW, context=context)))
        pairs = (("AE T ER", "AE D ER"), ("T UW", "D UW"))
        return [math.exp(-matcher.costs(ph(a), Pronunciations([ph(b)]))[0]) for a, b in pairs]

    assert costs("none") == pytest.approx([1 / 11, 1 / 11])
    assert costs("alone") == pytest.approx([1, 0])
    assert costs("combined") == pytest.approx([9 / 11, 1 / 11])


def test_the_ranking_kernel_equals_composition_by_the_library():
    random = np.random.default_rng(0)
    words = [word for word in cmudict() if word.startswith("pa") and len(word) < 6][:150]
    known = [cmudict()[word][0] for word in words]
    pairs = random.integers(len(known), size=(300, 2))
    tokens = [t for a, b in pairs for t in heard(spell(known[a]), spell(known[b]))]
    model = estimate(tokens, Estimation(longest=3, context="combined"))
    matcher, targets = Matcher(model), Pronunciations(known)
    for said in known[::50]:
        units = model.units(said)
        labels = {unit: n for n, unit in enumerate(dict.fromkeys(units), 1)}
        sources = spoken(one_of({"word": [said]}), lambda _, u=units, n=labels: map(n.get, u))
        cascade = compose(confusion_transducer(model, labels), sources)
        expected = [best_paths(compose(merge([got]), cascade))[0][1] for got in targets.phones]
        assert matcher.costs(said, targets) == pytest.approx(expected, abs=1e-3)
        paths = (matcher.path(said, got) for got in targets.phones)
        traced = [sum(model.rows[unit][got] for unit, got in path) for path in paths]
        assert traced == pytest.approx(expected, abs=1e-3)


def test_the_discriminative_update_lifts_an_error_and_carries_over_to_other_words():
    words = lexicon("pat bat cat tat fat mat pad pack pet pin bin kin tin fin pit")
    model, targets = estimate([], Estimation()), Pronunciations(v[0] for v in words.values())
    trained = minimise_errors(model, [(ph("P AE T"), ph("F AE T"))] * 5, targets, 12)
    for said, got in (("pat", "fat"), ("pin", "fin")):
        before, after = (Ranker(m, words).words(said, words[said], 9) for m in (model, trained))
        assert before[0].spellings != [got] == after[0].spellings


def test_the_cascade_undoes_a_learned_confusion_and_joins_the_n_best():
    grammar = one_of(lexicon("mat fat phone loan foam"))
    for source, word in (("M", "mat"), ("F", "fat")):
        model = estimate(heard(source, "K", 20), Estimation())
        assert Cascade(model, grammar).read([ph("K AE T")]) == [word]
    exact = Cascade(estimate([], RAW), grammar)
    assert exact.read([ph("F OW K")]) is None
    assert exact.read([ph("F OW K"), ph("S T OW M")]) == ["foam"]


def test_too_large_a_search_is_refused():
    words = {word: cmudict()[word] for word in itertools.islice(cmudict(), 0, None, 40)}
    with pytest.raises(SynfaceError, match="too many for so many words"):
        Cascade(estimate([], RAW), one_of(words)).read([ph("P AE T") * 200])


def test_list_scores_follow_from_the_confusions():
    model = estimate(heard("P", "P", 3) + heard("P", "B"), RAW)
    score, risks = assess(model, lexicon("bat moon pat"), 1)
    assert score == pytest.approx((1 + 1 + 0.75) / 3)
    assert risks == [("pat", "bat", pytest.approx(0.25))]
    assert assess(model, lexicon("two too"), 1)[0] == pytest.approx(0.5)


def evidence(*segments):
    """Four frames for each {phone: cost}; every other phone is costly."""
    frames = np.full((4 * len(segments), PAUSE + 1, 2), 20, np.float32)
    for k, segment in enumerate(segments):
        for name, cost in segment.items():
            frames[4 * k : 4 * k + 4, ph(name)[0] if name else PAUSE] = cost
    moves = np.ones((PAUSE + 1, 2), np.float32)
    return Evidence(frames, moves, moves, 1.0)


def test_search_gives_the_n_best_in_order_with_their_times():
    seen = evidence({"": 0}, {"P": 0, "B": 0.1}, {"AE": 0}, {"T": 0, "D": 0.3})
    paths = decode(phone_loop(np.full((PAUSE + 1,) * 2, 1e-3, np.float32)), seen, 4)
    assert [spell(path.string) for path in paths] == ["P AE T", "B AE T", "P AE D", "B AE D"]
    assert [phone.start for phone in paths[0].phones] == [0, 4, 8, 12]
    graph = word_graph(spoken(one_of(lexicon("moon bad pad pack"))))
    assert decode(graph, seen)[0].words == [3]
    assert decode(graph, seen.between(0, 3)) == []


def test_a_version_1_file_still_reads(tmp_path):
    channel = load_channel(FIXTURE)
    rows = channel.confusions.rows
    assert (rows[ph("P")][ph("B")], rows[ph("P")][ph("S P")], rows[b""][ph("AH")]) == (1.6, 3, 4)
    assert rows[ph("AE T") + b"\0"] == {b"": 0.7}
    track = np.repeat([[0.0], [1.0], [0.0]], 20, axis=0).astype(np.float32)
    assert channel.controls == ("jaw",)
    assert ph("AE") in decode(channel.reader.loop, channel.reader.evidence(track))[0].string
    save_channel(channel, tmp_path / "again")
    assert json.loads((tmp_path / "again").read_text()) == json.loads(FIXTURE.read_text())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2 needs a newer synface"),
        ({"format": "other"}, "not a confusion file"),
        ({"costs": {"P": {"B": -1}}}, "must be from 0"),
        ({"costs": {"P": {"QQ": 1}}}, "'QQ' is not an ARPAbet phone"),
        ({"costs": []}, "damaged"),
        ({"controls": ["jaw", "tongue"]}, "centre must be finite and of shape"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, change, message):
    (tmp_path / "bad").write_text(json.dumps(json.loads(FIXTURE.read_text()) | change))
    with pytest.raises(SynfaceError, match=message):
        load_channel(tmp_path / "bad")
