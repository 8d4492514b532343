"""Writing a run's results as it goes, so that it can be resumed from any moment."""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from firedrake_pfspin._backend.collective import on_root
from firedrake_pfspin.cases.results.checkpoint import Checkpoint, read_adapted_mesh
from firedrake_pfspin.cases.results.folder import CHECKPOINT, HISTORY, TRACE
from firedrake_pfspin.cases.results.frames import FrameWriter
from firedrake_pfspin.cases.results.storage import append_rows, sound_rows, write_table
from firedrake_pfspin.cases.results.work import work_of_reactions
from firedrake_pfspin.cases.run.stepper import Stepper
from firedrake_pfspin.cases.schema import history
from firedrake_pfspin.cases.specimen.specimen import Specimen
from firedrake_pfspin.stepping.schedule import Row

_TRACE_COLUMNS = ("step", "iteration", "residual", "energy")
#: The run computes this many times as long as it took to write a checkpoint before the next.
_WORK_PER_CHECKPOINT = 30


class Recorder:
    """The checkpoint is the truth: on a start, every other file is cut back to its step."""

    def __init__(
        self,
        folder: Path,
        stepper: Stepper,
        settings: dict[str, Any],
        frames: int,
        resume: bool,
        first_points: np.ndarray | None = None,
    ) -> None:
        """On rank 0, `first_points` are the mesh's vertices before any was added for a crack."""
        self._folder, self._stepper, self._comm = folder, stepper, stepper.specimen.comm
        self._settings = settings
        self._specimen: Specimen | None = None
        if resume and stepper.adaptive:
            path, first = folder / CHECKPOINT, stepper.adaptive.level.data
            stepper.adaptive.move_to(
                on_root(self._comm, lambda: first and read_adapted_mesh(path, first, first_points))
            )
        self._follow_specimen()
        self._frame_stride = math.ceil(sum(stepper.schedule.steps) / frames)
        if resume:
            progress = self._checkpoint.restore()
            progress.rows = _migrated(progress.rows, stepper.specimen)
            stepper.resume(progress)
        stored = [name for row in stepper.progress.rows for name in row]
        asked = ["smallest_eigenvalue"] if stepper.case.output.stability else []
        asked += stepper.specimen.probe_names
        asked = [*(history.IN_TIME if stepper.specimen.mass else ()), *asked]
        self._further = [*dict.fromkeys([*stored, *asked])]
        self._save()
        on_root(self._comm, self._cut_back)

    def record_step(self) -> None:
        self._follow_specimen()
        row = self._stepper.progress.rows[-1]

        def append() -> None:
            append_rows(
                self._folder / TRACE, ((row["step"], *line) for line in self._stepper.trace)
            )
            append_rows(self._folder / HISTORY, [history.completed(row, self._further).values()])

        on_root(self._comm, append)
        if row["step"] % self._frame_stride == 0:
            self._frames.write(int(row["step"]))
        if self._comm.bcast(time.monotonic() > self._next_checkpoint):
            self._save()

    def finish(self) -> None:
        self._follow_specimen()
        self._save()
        self._frames.write(len(self._stepper.progress.rows))

    def _follow_specimen(self) -> None:
        if self._specimen is not self._stepper.specimen:
            self._specimen = specimen = self._stepper.specimen
            fields = self._stepper.step.state.fields
            self._checkpoint = Checkpoint(self._folder / CHECKPOINT, fields, self._settings)
            self._frames = FrameWriter(self._folder, specimen, fields, self._time_of)

    def _time_of(self, step: int) -> float:
        """A static run's load may fall, so its frames go by their steps."""
        is_timed = step and self._stepper.specimen.mass
        return self._stepper.progress.rows[step - 1]["load"] if is_timed else step

    def _save(self) -> None:
        start, adaptive = time.monotonic(), self._stepper.adaptive
        self._checkpoint.save(self._stepper.progress, adaptive.level.data if adaptive else None)
        self._next_checkpoint = start + _WORK_PER_CHECKPOINT * (time.monotonic() - start)

    def _cut_back(self) -> None:
        rows, trace = self._stepper.progress.rows, self._folder / TRACE
        lines = (history.completed(row, self._further).values() for row in rows)
        write_table(self._folder / HISTORY, [*history.completed({}, self._further)], lines)
        kept = [
            (int(step), int(iteration), *rest)
            for step, iteration, *rest in sound_rows(trace, len(_TRACE_COLUMNS))
            if step <= len(rows)
        ]
        write_table(trace, _TRACE_COLUMNS, kept)
        self._frames.drop_after(len(rows))


def _migrated(rows: list[Row], specimen: Specimen) -> list[Row]:
    """Rows that an earlier release stored. It kept one mesh if it did not count the unknowns."""
    is_known = specimen.loading.is_one_displacement
    works = work_of_reactions(rows) if is_known else [math.nan] * len(rows)
    return [
        {"unknowns": specimen.unknowns, "work": work} | row
        for work, row in zip(works, rows, strict=True)
    ]
