/* A Mat that stands in for Firedrake's in its compiled loops. They insert the same element
   matrices in the same order every time, so the places of the entries are found only once. */
#include <petscmat.h>

/* The pointers and the count move on with each element. */
typedef struct {
  PetscInt64   height, width; /* of the block that a pair of nodes has */
  PetscInt64   pairs;
  PetscInt64  *keys;
  PetscInt    *places;
  PetscScalar *sums;
} Tape;

/* MatShellGetContext would cost more than the adding. */
static Tape *tape;

/* Counts the pairs of nodes and, given room, notes them. */
static PetscErrorCode Record(Mat mat, PetscInt m, const PetscInt rows[], PetscInt n,
                             const PetscInt columns[], const PetscScalar values[], InsertMode mode)
{
  PetscFunctionBeginUser;
  tape->pairs += m * n;
  for (PetscInt i = 0; tape->keys && i < m; i++)
    for (PetscInt j = 0; j < n; j++) *tape->keys++ = (PetscInt64)rows[i] << 32 | columns[j];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline void Add(PetscInt m, PetscInt n, const PetscScalar *restrict values,
                       int height, int width)
{
  for (PetscInt i = 0; i < m; i++)
    for (PetscInt j = 0; j < n; j++) {
      PetscScalar *restrict sum = tape->sums + (size_t)tape->places[i * n + j] * height * width;
      for (int a = 0; a < height; a++)
        for (int b = 0; b < width; b++)
          sum[a * width + b] += values[((i * height + a) * n + j) * width + b];
    }
  tape->places += m * n;
}

static PetscErrorCode Replay(Mat mat, PetscInt m, const PetscInt rows[], PetscInt n,
                             const PetscInt columns[], const PetscScalar values[], InsertMode mode)
{
  PetscFunctionBeginUser;
  /* Constant sizes let the compiler unroll the usual blocks. */
  if (tape->height == 1 && tape->width == 1) Add(m, n, values, 1, 1);
  else if (tape->height == 1 && tape->width == 2) Add(m, n, values, 1, 2);
  else if (tape->height == 2 && tape->width == 2) Add(m, n, values, 2, 2);
  else if (tape->height == 3 && tape->width == 3) Add(m, n, values, 3, 3);
  else Add(m, n, values, tape->height, tape->width);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode attach(Mat shell, Tape *given)
{
  PetscFunctionBeginUser;
  tape = given;
  PetscCall(MatShellSetOperation(shell, MATOP_SET_VALUES_BLOCKEDLOCAL,
                                 (PetscErrorCodeFn *)(tape->sums ? Replay : Record)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
