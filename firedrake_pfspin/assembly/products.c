/* Products with a sequential AIJ matrix that consists of whole blocks, one for each pair of nodes.

   PETSc reads a column number for each entry, and these loops one for each block. */
#include <petscmat.h>

#define INLINE static inline __attribute__((always_inline))
#ifndef __clang__
/* A row is too short for wider vectors. */
#pragma GCC optimize("no-tree-loop-vectorize")
#endif

enum { LARGEST = 3, AHEAD = 512 };
typedef double Pair __attribute__((vector_size(2 * sizeof(double)), aligned(8)));
typedef struct {
  PetscInt        count;
  const PetscInt *starts, *columns;
  const double   *values;
} Rows;

INLINE void multiply(Rows a, const double *restrict x, double *restrict y, int height, int width)
{
  for (PetscInt row = 0; row < a.count; row += height) {
    const PetscInt start = a.starts[row], length = a.starts[row + 1] - start;
    Pair           pairs[LARGEST] = {{0}};
    double         lasts[LARGEST] = {0};
    for (PetscInt k = start; k < start + length; k += width)
      for (int i = 0; i < height; i++) {
        /* The processor does not foresee three rows that are read side by side. */
        const size_t ahead = start + (k - start) * height + AHEAD;
        if (i == 2) __builtin_prefetch(a.values + ahead), __builtin_prefetch(a.columns + ahead);
        const double *entries = a.values + k + i * length, *node = x + a.columns[k];
        if (width > 1) pairs[i] += *(const Pair *)entries * *(const Pair *)node;
        if (width % 2) lasts[i] += entries[width - 1] * node[width - 1];
      }
    for (int i = 0; i < height; i++) y[row + i] = pairs[i][0] + pairs[i][1] + lasts[i];
  }
}

INLINE void add_transposed(Rows a, const double *restrict x, double *restrict y, int width)
{
  for (PetscInt row = 0; row < a.count; row++)
    for (PetscInt k = a.starts[row]; k < a.starts[row + 1]; k += width) {
      double *node = y + a.columns[k];
      if (width > 1) *(Pair *)node += *(const Pair *)(a.values + k) * x[row];
      if (width % 2) node[width - 1] += a.values[k + width - 1] * x[row];
    }
}

/* The compiler makes a loop of its own for each size. */
#define FOR_SIZE(size, step, ...) (size == 1 ? step(__VA_ARGS__, 1) : size == 2 ? step(__VA_ARGS__, 2) : step(__VA_ARGS__, 3))

static PetscErrorCode product(Mat matrix, Vec x, Vec y, PetscBool is_transposed)
{
  Rows          a;
  PetscInt      height, width, size;
  const double *source;
  double       *target;

  PetscFunctionBeginUser;
  PetscCall(MatGetBlockSizes(matrix, &height, &width));
  PetscCall(MatGetLocalSize(matrix, &a.count, &size));
  PetscCall(MatSeqAIJGetCSRAndMemType(matrix, &a.starts, &a.columns, (double **)&a.values, NULL));
  PetscCall(VecGetArrayRead(x, &source));
  PetscCall(VecGetArrayWrite(y, &target));
  if (is_transposed) {
    PetscCall(PetscArrayzero(target, size));
    FOR_SIZE(width, add_transposed, a, source, target);
  } else if (height == 1) FOR_SIZE(width, multiply, a, source, target, 1);
  else if (height == 2) FOR_SIZE(width, multiply, a, source, target, 2);
  else FOR_SIZE(width, multiply, a, source, target, 3);
  PetscCall(VecRestoreArrayWrite(y, &target));
  PetscCall(VecRestoreArrayRead(x, &source));
  PetscCall(PetscLogFlops(2.0 * a.starts[a.count]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode mult(Mat matrix, Vec x, Vec y) { return product(matrix, x, y, PETSC_FALSE); }
static PetscErrorCode mult_transpose(Mat matrix, Vec x, Vec y) { return product(matrix, x, y, PETSC_TRUE); }

/* Larger blocks keep PETSc's products. */
PetscErrorCode use_block_products(Mat matrix, int height, int width)
{
  PetscFunctionBeginUser;
  if (height > LARGEST || width > LARGEST) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatSetBlockSizes(matrix, height, width));
  PetscCall(MatSetOperation(matrix, MATOP_MULT, (PetscErrorCodeFn *)mult));
  PetscCall(MatSetOperation(matrix, MATOP_MULT_TRANSPOSE, (PetscErrorCodeFn *)mult_transpose));
  PetscFunctionReturn(PETSC_SUCCESS);
}
