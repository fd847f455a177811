"""Measures accuracy against latency for synface and its peers, on the same clips in the same run.

    python -m bench.peers CORPUS

The clips are the half of dev-clean that the presets were not tuned on. Each peer gets the time
shift that suits it best, and HeadAudio the best of three pitch settings for each speaker. Loudness
gets the best viseme for each 3 dB step of level, fitted on these very clips. The labels come from
PocketSphinx's acoustic model, which favours PocketSphinx. It draws docs/img/peers.png.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import synface
from bench.common import (
    IMAGES,
    TableRow,
    describe_machine,
    dev_clips,
    make_parser,
    pin_to_one_core,
    print_table,
    save_figure,
    total_seconds,
)
from bench.peer_runners import Recognition, run_headaudio, run_pocketsphinx, run_synface
from synface._support.arrays import Floats, Ints
from synface.evaluation import metrics
from synface.evaluation.scoring import Scorer
from synface.phones import VISEMES
from synface.pipeline.recognizer import pipeline_of
from synface.timebase import FRAME_RATE, HOP

_REST = VISEMES.index("sil")
_LATENCIES_MS = (10, 20, 30, 50, 100, 200, None)
_PEER_SHIFTS = range(-9, 4)  # in frames
_HEADAUDIO_PITCHES_HZ = (110, 150, 220)
_HEADAUDIO_LATENCY_MS = 50
_LOUDNESS_LATENCY_MS = 20
_LOUDNESS_WINDOW_FRAMES = 3
_LOUDNESS_STEP_DB = 3
_LOUDNESS_STEPS = 30

_FILES_POSITION_MS = 480  # where the chart puts systems that wait for the end of the file
_LABELLED_LATENCY_MS = 50  # where it writes synface's name
_SYNFACE_COLOUR = "#c0394b"
_PEER_COLOUR = "#456"
_PANELS = {
    "viseme_accuracy": "Right viseme, % of speech frames",
    "closure_f1": "Lips shut on p, b, m (F1)",
}


class Result(NamedTuple):
    """How one system did on all the clips."""

    name: str
    latency_ms: int | None  # None if it waits for the end of the file
    scores: dict[str, float]
    work_seconds: float  # 0 if it was not timed


def count_at_best_shift(
    references: Sequence[Ints], recognitions: Sequence[Recognition], shifts: Sequence[int] = (0,)
) -> Ints:
    """Return the counts of `metrics`, a row for each clip, at the shift that is best overall.

    Args:
        references: Each clip's labelled viseme in each frame.
        recognitions: What a system made of each clip.
        shifts: The numbers of frames to try adding to its times.
    """

    def count(shift: int) -> Ints:
        rows = []
        for reference, recognition in zip(references, recognitions, strict=True):
            changes = (
                (time + shift / FRAME_RATE, VISEMES.index(viseme))
                for time, viseme in recognition.changes
            )
            shown = metrics.label_frames(changes, len(reference), _REST)
            rows.append(metrics.count_visemes(reference, shown, reference != _REST))
        return np.array(rows)

    return _most_accurate(map(count, shifts))


def run_loudness(references: Sequence[Ints], clips: Sequence[Floats]) -> list[Recognition]:
    """Show for each step of level the viseme that the references most often have at that level."""
    votes = np.zeros((_LOUDNESS_STEPS, len(VISEMES)))
    clip_steps = []
    for reference, speech in zip(references, clips, strict=True):
        power = (np.resize(speech, (len(reference), HOP)) ** 2).mean(axis=1)
        summed_power = np.convolve(power, np.ones(_LOUDNESS_WINDOW_FRAMES), "same")
        level_db = 10 * np.log10(summed_power / (_LOUDNESS_WINDOW_FRAMES * power.max()) + 1e-9)
        steps = np.minimum(-level_db / _LOUDNESS_STEP_DB, _LOUDNESS_STEPS - 1).astype(int)
        np.add.at(votes, (steps, reference), 1)
        clip_steps.append(steps)
    viseme_of_step = votes.argmax(axis=1)
    recognitions = []
    for steps in clip_steps:
        visemes = enumerate(viseme_of_step[steps])
        changes = [(frame / FRAME_RATE, VISEMES[viseme]) for frame, viseme in visemes]
        recognitions.append(Recognition(changes, seconds=0))
    return recognitions


def headaudio_result(
    references: Sequence[Ints], clips: Sequence[Floats], speakers: Sequence[str]
) -> Result:
    """Score HeadAudio at each speaker's best pitch setting, with the time of its fastest run."""
    runs = [run_headaudio(clips, pitch_hz) for pitch_hz in _HEADAUDIO_PITCHES_HZ]
    counts_by_pitch = [count_at_best_shift(references, run, _PEER_SHIFTS) for run in runs]
    best_counts = []
    for speaker in set(speakers):
        is_theirs = np.array(speakers) == speaker
        best_counts.append(_most_accurate(counts[is_theirs] for counts in counts_by_pitch))
    fastest = min(runs, key=_work_seconds)
    return _result("HeadAudio", _HEADAUDIO_LATENCY_MS, fastest, np.vstack(best_counts))


def plot(own: list[Result], peers: list[Result]) -> None:
    """Draw a panel for each of two scores, with synface as a curve and each peer as a point."""
    figure = Figure(figsize=(9.6, 3.9), layout="constrained")
    for axes, (score, title) in zip(figure.subplots(1, 2), _PANELS.items(), strict=True):
        _draw_synface(axes, own, score)
        for peer in peers:
            _draw_peer(axes, peer, score)
        axes.set(xscale="log", ylim=(-3, 103), title=title, xlabel="latency, ms")
        ticks = [latency_ms or _FILES_POSITION_MS for latency_ms in _LATENCIES_MS]
        axes.set_xticks(ticks, [str(latency_ms or "files") for latency_ms in _LATENCIES_MS])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    save_figure(figure, IMAGES / "peers.png")


def _draw_synface(axes: Axes, results: list[Result], score: str) -> None:
    points = {result.latency_ms or _FILES_POSITION_MS: result.scores[score] for result in results}
    axes.plot(list(points), list(points.values()), "o-", color=_SYNFACE_COLOUR, linewidth=2.2)
    axes.annotate(
        "synface",
        xy=(_LABELLED_LATENCY_MS, points[_LABELLED_LATENCY_MS]),
        xytext=(0, 7),
        textcoords="offset points",
        ha="center",
        color=_SYNFACE_COLOUR,
        weight="bold",
    )


def _draw_peer(axes: Axes, peer: Result, score: str) -> None:
    point = (peer.latency_ms or _FILES_POSITION_MS, peer.scores[score])
    is_at_right_edge = peer.latency_ms is None
    axes.plot(*point, "s", color=_PEER_COLOUR)
    axes.annotate(
        peer.name,
        xy=point,
        xytext=(-7, -3) if is_at_right_edge else (0, 7),
        textcoords="offset points",
        ha="right" if is_at_right_edge else "center",
        color=_PEER_COLOUR,
    )


def _most_accurate(candidates: Iterable[Ints]) -> Ints:
    """Return the rows of counts that have the most right frames."""
    return max(candidates, key=lambda counts: counts[:, metrics.VISEME_HITS].sum())


def _work_seconds(recognitions: Sequence[Recognition]) -> float:
    return sum(recognition.seconds for recognition in recognitions)


def _result(
    name: str, latency_ms: int | None, recognitions: Sequence[Recognition], counts: Ints
) -> Result:
    scores = metrics.summarise(counts.sum(axis=0))
    return Result(name, latency_ms, scores, _work_seconds(recognitions))


def _table_row(result: Result, audio_seconds: float) -> TableRow:
    return [
        result.name,
        result.latency_ms or "files",
        result.scores["viseme_accuracy"],
        result.scores["closure_f1"],
        result.scores["onset_f1"],
        round(audio_seconds / result.work_seconds) if result.work_seconds else "",
    ]


def main() -> None:
    """Run every system on one core, print the table and draw the chart."""
    args = make_parser(__doc__).parse_args()
    pin_to_one_core()
    clips = dev_clips(args.corpus, "dev-clean", every=2, first=1)
    audio = [speech for _, speech in clips]
    visemes = pipeline_of(synface.Recognizer(model=args.model)).setup.visemes
    scorer = Scorer(visemes)
    references = [scorer.visemes[scorer.reference_phones(clip)] for clip, _ in clips]

    own = []
    for latency_ms in _LATENCIES_MS:
        recognizer = synface.Recognizer(latency_ms, model=args.model)
        recognitions = [run_synface(recognizer, speech) for speech in audio]
        counts = count_at_best_shift(references, recognitions)
        own.append(_result("synface", latency_ms, recognitions, counts))

    recognitions = run_pocketsphinx(audio, visemes)
    counts = count_at_best_shift(references, recognitions, _PEER_SHIFTS)
    peers = [_result("PocketSphinx phone loop", None, recognitions, counts)]
    peers.append(headaudio_result(references, audio, [clip.speaker for clip, _ in clips]))
    recognitions = run_loudness(references, audio)
    counts = count_at_best_shift(references, recognitions)
    peers.append(_result("loudness alone", _LOUDNESS_LATENCY_MS, recognitions, counts))

    seconds = total_seconds(clips)
    print(f"{len(clips)} clips of dev-clean, {seconds / 60:.0f} minutes; {describe_machine()}")
    print_table(
        ["System", "Latency, ms", "Viseme accuracy", "Closure F1", "Onset F1", "Times real time"],
        (_table_row(result, seconds) for result in own + peers),
    )
    plot(own, peers)


if __name__ == "__main__":
    main()
