"""Accuracy against latency for synface and its peers, on the same clips in the same run.

Each peer gets the time shift that suits it best, and HeadAudio the best of three pitch settings for
each speaker. Loudness gets the best viseme for each 3 dB step of level, fitted on these very clips.
The labels come from PocketSphinx's acoustic model, which favours PocketSphinx.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

import synface
from bench.common import IMAGES, arguments, dev_clips, machine, one_core, print_table, save_figure
from bench.rivals import Heard, run_headaudio, run_pocketsphinx, run_synface
from synface._support.arrays import Floats, Ints
from synface.evaluation import metrics
from synface.evaluation.scoring import Scorer
from synface.phones import VISEMES
from synface.pipeline.recognizer import pipeline_of
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

_LATENCIES = (10, 20, 30, 50, 100, 200, None)
_FILES_AT = 480  # where the chart puts systems that wait for the end


def count(truths: Sequence[Ints], heard: Sequence[Heard], shifts: Sequence[int] = (0,)) -> Ints:
    """A row of counts for each clip, at the shift in frames that is best overall."""

    def shifted(shift: int) -> Ints:
        rows = []
        for truth, (changes, _) in zip(truths, heard, strict=True):
            timed = ((t + shift / FRAME_RATE, VISEMES.index(v)) for t, v in changes)
            rows.append(
                metrics.count_visemes(truth, metrics.label_frames(timed, len(truth), 0), truth > 0)
            )
        return np.array(rows)

    return max(map(shifted, shifts), key=lambda rows: rows[:, metrics.VISEME_HITS].sum())


def loudness(truths: Sequence[Ints], clips: Sequence[Floats]) -> list[Heard]:
    steps, votes = [], np.zeros((30, len(VISEMES)))
    for truth, speech in zip(truths, clips, strict=True):
        power = (np.resize(speech, (len(truth), HOP)) ** 2).mean(axis=1)
        level = 10 * np.log10(np.convolve(power, np.ones(3), "same") / (3 * power.max()) + 1e-9)
        steps.append(np.minimum(-level / 3, 29).astype(int))
        np.add.at(votes, (steps[-1], truth), 1)
    return [
        Heard([(t / FRAME_RATE, VISEMES[v]) for t, v in enumerate(votes.argmax(axis=1)[s])], 0)
        for s in steps
    ]


def plot(results: list[tuple[str, int | None, dict[str, float], float]]) -> None:
    figure = Figure(figsize=(9.6, 3.9), layout="constrained")
    titles = {
        "viseme_accuracy": "Right viseme, % of speech frames",
        "closure_f1": "Lips shut on p, b, m (F1)",
    }
    for axes, (key, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        own = [
            (ms or _FILES_AT, scores[key]) for name, ms, scores, _ in results if name == "synface"
        ]
        axes.plot(*zip(*own, strict=True), "o-", color="#c0394b", linewidth=2.2)
        axes.annotate(
            "synface",
            own[3],
            (0, 7),
            textcoords="offset points",
            ha="center",
            color="#c0394b",
            weight="bold",
        )
        for name, ms, scores, _ in results[len(own) :]:
            axes.plot(ms or _FILES_AT, scores[key], "s", color="#456")
            axes.annotate(
                name,
                (ms or _FILES_AT, scores[key]),
                (0, 7) if ms else (-7, -3),
                textcoords="offset points",
                ha="center" if ms else "right",
                color="#456",
            )
        axes.set(xscale="log", ylim=(-3, 103), title=title, xlabel="latency, ms")
        axes.set_xticks(
            [ms or _FILES_AT for ms in _LATENCIES], [str(ms or "files") for ms in _LATENCIES]
        )
        axes.minorticks_off()
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    save_figure(figure, IMAGES / "peers.png")


def main() -> None:
    args = arguments(__doc__).parse_args()
    one_core()
    clips, audio = zip(*dev_clips(args.corpus, "dev-clean", 2, 1), strict=True)
    visemes = pipeline_of(synface.Recognizer(model=args.model)).setup.visemes
    scorer, seconds = Scorer(visemes), sum(map(len, audio)) / SAMPLE_RATE
    truths, shifts, results = (
        [scorer.visemes[scorer.truth(clip)] for clip in clips],
        range(-9, 4),
        [],
    )

    def add(name: str, ms: int | None, heard: Sequence[Heard], counts: Ints) -> None:
        results.append(
            (name, ms, metrics.summarise(counts.sum(axis=0)), sum(h.seconds for h in heard))
        )

    for ms in _LATENCIES:
        recognizer = synface.Recognizer(ms, model=args.model)
        heard = [run_synface(recognizer, speech) for speech in audio]
        add("synface", ms, heard, count(truths, heard))
    heard = run_pocketsphinx(audio, visemes)
    add("PocketSphinx phone loop", None, heard, count(truths, heard, shifts))
    runs, speakers = (
        [run_headaudio(audio, hertz) for hertz in (110, 150, 220)],
        np.array([c.speaker for c in clips]),
    )
    tries = np.array([count(truths, run, shifts) for run in runs])
    best = [
        max((rows[speakers == s] for rows in tries), key=lambda r: r[:, metrics.VISEME_HITS].sum())
        for s in set(speakers)
    ]
    add("HeadAudio", 50, min(runs, key=lambda run: sum(h.seconds for h in run)), np.vstack(best))
    heard = loudness(truths, audio)
    add("loudness alone", 20, heard, count(truths, heard))
    print(f"{len(clips)} clips of dev-clean, {seconds / 60:.0f} minutes; {machine()}")
    print_table(
        ["System", "Latency, ms", "Viseme accuracy", "Closure F1", "Onset F1", "Times real time"],
        (
            [
                name,
                ms or "files",
                s["viseme_accuracy"],
                s["closure_f1"],
                s["onset_f1"],
                round(seconds / work) if work else "",
            ]
            for name, ms, s, work in results
        ),
    )
    plot(results)


if __name__ == "__main__":
    main()
