#!/usr/bin/env bash
# The paper's five cases at its length scales, under mpiexec. The same command resumes them.
# Usage: scripts/env demos/benchmarks.sh [RANKS [FLAGS...]], for example: 2 --cells quadrilateral
set -euo pipefail

run=(mpiexec -n "${1:-2}" pfspin run --resume)
shift || true

"${run[@]}" tension --length-scale 0.003 --output results/paper/tension "$@"
"${run[@]}" shear --length-scale 0.006 --output results/paper/shear "$@"
"${run[@]}" bending --length-scale 0.01 --output results/paper/bending "$@"
"${run[@]}" l-panel --length-scale 2 --output results/paper/l-panel "$@"
"${run[@]}" notched-beam --length-scale 0.06 --output results/paper/notched-beam "$@"
