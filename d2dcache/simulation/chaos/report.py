"""The report.html of one chaos run: its verdict, its faults, and the messages of each epoch."""

from pathlib import Path

from ...common.wording import counted
from ...reports.page import Block, Paragraph, Section, Table, write_report
from ...runtime.diagrams import message_diagram
from .runs import ChaosRun

_MOST_EPOCHS = 10
_MOST_ROWS = 300
_MOST_FAULTS = 300
_MOST_UNFOLDED = 12


def write_chaos_report(path: Path, run: ChaosRun) -> None:
    """Draw a traced run. One that breaks a promise should have been cut down."""
    seed, broken, faults = run.seed, run.broken, run.faulty.schedule.told
    count = counted(len(faults), "fault")
    if broken:
        story = f"Seed {seed} breaks {broken.promise}: {broken}. This is its run, cut to {count}."
    else:
        story = f"Seed {seed} keeps every promise, under {count}."
    blocks: list[Block] = [Paragraph(story, "bad" if broken else "good")]
    if rows := [[each] for each in faults[:_MOST_FAULTS]]:
        blocks.append(Table(["Fault"], rows, "Faults", folded=len(rows) > _MOST_UNFOLDED))
    logs = run.faulty.links.logs()
    shown = logs[-_MOST_EPOCHS:] if broken else logs[:_MOST_EPOCHS]
    text = "Times are in simulated seconds, of which a round has one."
    if len(shown) < len(logs):
        text += f" Shown are {len(shown)} of {len(logs):,} epochs."
    diagrams = [message_diagram(each, _MOST_ROWS) for each in shown]
    sections = Section("What happened", blocks), Section("Messages", [Paragraph(text), *diagrams])
    write_report(path, "d2dcache chaos", sections)
