"""Learning confusion models, searching with them, and their files."""

import itertools
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from synface import SynfaceError
from synface.words.alignment import align_words, hypothesis_of
from synface.words.alphabet import PAUSE, TimedPhone, format_phones
from synface.words.alphabet import parse_phones as ph
from synface.words.cascade import Cascade, compose_dictionary, confusion_transducer, merge_n_best
from synface.words.channel import load_channel, save_channel
from synface.words.dictionary import cmudict
from synface.words.discriminative import minimise_errors
from synface.words.estimation import Estimation, estimate
from synface.words.grammar import one_of
from synface.words.matching import Matcher, Pronunciations
from synface.words.ranking import Ranker, assess_list
from synface.words.search import HmmCosts, decode, phone_loop_graph, word_graph
from synface.words.transducers import best_paths, compose

FIXTURE = Path(__file__).parent.parent / "fixtures" / "version-1.confusions"
RAW = Estimation(smoothing="none")


def timed(text, late=0):
    return [
        TimedPhone(phone, 10 * k + late, 10 * k + 10 + late) for k, phone in enumerate(ph(text))
    ]


def aligned(said, recognised, times=1, late=0):
    return align_words([timed(said)], timed(recognised, late)) * times


def chance(model, said, outcome):
    return math.exp(-model.rows[ph(said)].get(ph(outcome), math.inf))


def lexicon(words):
    return {word: cmudict()[word] for word in words.split()}


def test_alignment_pairs_phones_that_are_phonetically_near():
    (word,) = aligned("S P AE", "B AE")
    assert [format_phones(bytes(pair[:2])) for pair in word] == ["S #", "P B", "AE AE"]
    (word,) = aligned("P S AE", "B AE")
    assert [format_phones(bytes(pair[:2])) for pair in word] == ["P B", "S #", "AE AE"]


def test_an_insertion_between_words_joins_the_nearer():
    words = [timed("S IY"), timed("M AA", 100)]
    alignments = align_words(words, timed("S IY") + timed("K M AA", 90))
    assert [hypothesis_of(word) for word in alignments] == [ph("S IY"), ph("K M AA")]


def test_counts_become_substitutions_deletions_and_insertions():
    alignments = aligned("P AE", "P AE", 5) + aligned("P AE", "B AE", 3) + aligned("P AE", "AE")
    alignments += aligned("P AE", "P L AE")
    model = estimate(alignments, RAW)
    assert [chance(model, "P", outcome) for outcome in ("P", "B", "")] == pytest.approx(
        [0.6, 0.3, 0.1]
    )
    assert chance(model, "", "L") == pytest.approx(1 / 21)
    strings = estimate(alignments, replace(RAW, longest=2))
    assert (chance(strings, "P", "P L"), chance(strings, "", "L")) == pytest.approx((0.1, 0))
    errors = estimate(alignments, replace(RAW, utterances="errors"))
    assert chance(errors, "P", "B") == pytest.approx(0.6)
    frequent = estimate(alignments, replace(RAW, min_count=2))
    assert (chance(frequent, "P", ""), chance(frequent, "P", "B")) == pytest.approx((0, 1 / 3))
    assert chance(estimate(alignments, replace(RAW, matrix="identity")), "P", "P") == 1


def test_the_timing_window_and_the_vowel_rule_drop_false_confusions():
    alignments = aligned("P", "P", 10) + aligned("P", "B", 5, late=1) + aligned("P", "K", late=40)
    alignments += aligned("P", "AA")

    def outcomes(**rule):
        return {
            format_phones(outcome)
            for outcome in estimate(alignments, replace(RAW, **rule)).rows[ph("P")]
        }

    assert outcomes() == {"P", "B", "K", "AA"}
    assert outcomes(timing_window=2) == {"P", "B", "AA"}
    assert outcomes(vowel_consonant=False) == {"P", "B", "K"}


def test_each_smoothing_spreads_probability_in_its_own_way():
    alignments = aligned("P", "P", 8) + aligned("P", "K", 2)
    base, exponential, viseme, phonetic = models = [
        estimate(alignments, Estimation(smoothing=name))
        for name in ("base", "exponential", "viseme", "phonetic")
    ]
    for model in models:
        assert sum(math.exp(-cost) for cost in model.rows[ph("P")].values()) == pytest.approx(1)
    assert (chance(base, "P", "P"), chance(base, "P", "Z")) == pytest.approx((0.72, 0.08 / 39))
    assert chance(exponential, "P", "P") / chance(exponential, "P", "K") == pytest.approx(math.e**3)
    assert [chance(viseme, "P", outcome) for outcome in "PBM"] == pytest.approx([0.24] * 3)
    assert chance(phonetic, "P", "B") > chance(phonetic, "P", "Z") > chance(phonetic, "P", "AA")


def test_a_mapping_in_context_applies_only_there():
    alignments = aligned("AE T ER", "AE D ER", 9) + aligned("T IY", "T IY", 90)

    def costs(context):
        matcher = Matcher(estimate(alignments, replace(RAW, context=context)))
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
    alignments = [
        t for a, b in pairs for t in aligned(format_phones(known[a]), format_phones(known[b]))
    ]
    model = estimate(alignments, Estimation(longest=3, context="combined"))
    matcher, targets = Matcher(model), Pronunciations(known)
    for said in known[::50]:
        units = model.units(said)
        labels = {unit: n for n, unit in enumerate(dict.fromkeys(units), 1)}
        sources = compose_dictionary(
            one_of({"word": [said]}), lambda _, u=units, n=labels: map(n.get, u)
        )
        cascade = compose(confusion_transducer(model, labels), sources)
        expected = [
            best_paths(compose(merge_n_best([outcome]), cascade))[0][1]
            for outcome in targets.phones
        ]
        assert matcher.costs(said, targets) == pytest.approx(expected, abs=1e-3)
        paths = (matcher.best_path(said, outcome) for outcome in targets.phones)
        traced = [sum(model.rows[unit][outcome] for unit, outcome in path) for path in paths]
        assert traced == pytest.approx(expected, abs=1e-3)


def test_the_discriminative_update_lifts_an_error_and_carries_over_to_other_words():
    words = lexicon("pat bat cat tat fat mat pad pack pet pin bin kin tin fin pit")
    model, targets = estimate([], Estimation()), Pronunciations(v[0] for v in words.values())
    trained = minimise_errors(model, [(ph("P AE T"), ph("F AE T"))] * 5, targets, 12)
    for said, outcome in (("pat", "fat"), ("pin", "fin")):
        before, after = (
            Ranker(m, words).nearest_entries(said, words[said], 9) for m in (model, trained)
        )
        assert before[0].spellings != [outcome] == after[0].spellings


def test_the_cascade_undoes_a_learned_confusion_and_joins_the_n_best():
    grammar = one_of(lexicon("mat fat phone loan foam"))
    for source, word in (("M", "mat"), ("F", "fat")):
        model = estimate(aligned(source, "K", 20), Estimation())
        assert Cascade(model, grammar).recognise([ph("K AE T")]) == [word]
    exact = Cascade(estimate([], RAW), grammar)
    assert exact.recognise([ph("F OW K")]) is None
    assert exact.recognise([ph("F OW K"), ph("S T OW M")]) == ["foam"]


def test_too_large_a_search_is_refused():
    words = {word: cmudict()[word] for word in itertools.islice(cmudict(), 0, None, 40)}
    with pytest.raises(SynfaceError, match="too many for so many words"):
        Cascade(estimate([], RAW), one_of(words)).recognise([ph("P AE T") * 200])


def test_list_scores_follow_from_the_confusions():
    model = estimate(aligned("P", "P", 3) + aligned("P", "B"), RAW)
    score, risks = assess_list(model, lexicon("bat moon pat"), 1)
    assert score == pytest.approx((1 + 1 + 0.75) / 3)
    assert risks == [("pat", "bat", pytest.approx(0.25))]
    assert assess_list(model, lexicon("two too"), 1)[0] == pytest.approx(0.5)


def hmm_costs(*segments):
    """Four frames for each {phone: cost}; every other phone is costly."""
    frames = np.full((4 * len(segments), PAUSE + 1, 2), 20, np.float32)
    for k, segment in enumerate(segments):
        for name, cost in segment.items():
            frames[4 * k : 4 * k + 4, ph(name)[0] if name else PAUSE] = cost
    moves = np.ones((PAUSE + 1, 2), np.float32)
    return HmmCosts(frames, moves, moves, 1.0)


def test_search_gives_the_n_best_in_order_with_their_times():
    costs = hmm_costs({"": 0}, {"P": 0, "B": 0.1}, {"AE": 0}, {"T": 0, "D": 0.3})
    paths = decode(phone_loop_graph(np.full((PAUSE + 1,) * 2, 1e-3, np.float32)), costs, 4)
    strings = [format_phones(path.phone_string) for path in paths]
    assert strings == ["P AE T", "B AE T", "P AE D", "B AE D"]
    assert [phone.start for phone in paths[0].phones] == [0, 4, 8, 12]
    graph = word_graph(compose_dictionary(one_of(lexicon("moon bad pad pack"))))
    assert decode(graph, costs)[0].words == [3]
    assert decode(graph, costs.between(0, 3)) == []


def test_a_version_1_file_still_reads(tmp_path):
    channel = load_channel(FIXTURE)
    rows = channel.confusions.rows
    assert (rows[ph("P")][ph("B")], rows[ph("P")][ph("S P")], rows[b""][ph("AH")]) == (1.6, 3, 4)
    assert rows[ph("AE T") + b"\0"] == {b"": 0.7}
    track = np.repeat([[0.0], [1.0], [0.0]], 20, axis=0).astype(np.float32)
    assert channel.controls == ("jaw",)
    (best,) = decode(channel.reader.phone_loop, channel.reader.hmm_costs(track))
    assert ph("AE") in best.phone_string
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
