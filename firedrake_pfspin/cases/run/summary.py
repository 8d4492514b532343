"""What a finished run says of itself."""

from pathlib import Path

from firedrake_pfspin.cases.results import measuring
from firedrake_pfspin.cases.results.work import lost_share
from firedrake_pfspin.cases.schema.case import Case
from firedrake_pfspin.cases.schema.history import load_word
from firedrake_pfspin.stepping.schedule import Row

_NOTABLE_LOSS = 0.05


def summary(case: Case, rows: list[Row], folder: Path, energy_at_rest: float) -> str:
    peak = max(rows, key=lambda row: abs(row["reaction"]))
    column = "time_steps" if case.dynamics else "iterations"
    count, seconds = measuring.total(rows, column), measuring.total(rows, "seconds")
    lines = [
        f"Peak reaction {peak['reaction']:.5g} at the {load_word(peak)} {peak['load']:.5g}; "
        f"{count} {column.replace('_', ' ')} in {seconds:.1f} s. The results are in {folder}."
    ]
    if case.dynamics:
        gap = abs(measuring.drift(rows, energy_at_rest))
        lines.append(f"The energy and the work balance within {gap:.2%}.")
    elif (lost := lost_share(rows, energy_at_rest)) > _NOTABLE_LOSS:
        is_controlled = case.schedule.control == "crack"
        advice = "A smaller schedule.growth" if is_controlled else "--control crack"
        lines.append(
            f"Jumps lost {lost:.0%} of the loads' work, and the state after a jump can depend on "
            f"the solver. {advice} follows the crack through them."
        )
    return "\n".join(lines)
