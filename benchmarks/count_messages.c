/* Counts rank 0's messages and collectives, also those of hypre and mpi4py, which -log_view misses.
 *
 *   mpicc -shared -fPIC -o count.so benchmarks/count_messages.c
 *   mpiexec -n 2 -x LD_PRELOAD=$PWD/count.so python benchmarks/scaling.py fast_amg 100000
 */
#include <mpi.h>
#include <stdio.h>

static long messages, collectives;

#define COUNT(counter, name, parameters, arguments) \
  int MPI_##name parameters { counter++; return PMPI_##name arguments; }

#define SEND const void *data, int n, MPI_Datatype type, int to, int tag, MPI_Comm comm
#define REDUCE const void *in, void *out, int n, MPI_Datatype type, MPI_Op op, MPI_Comm comm

COUNT(messages, Send, (SEND), (data, n, type, to, tag, comm))
COUNT(messages, Isend, (SEND, MPI_Request *r), (data, n, type, to, tag, comm, r))
COUNT(collectives, Allreduce, (REDUCE), (in, out, n, type, op, comm))
COUNT(collectives, Iallreduce, (REDUCE, MPI_Request *r), (in, out, n, type, op, comm, r))
COUNT(collectives, Bcast, (void *data, int n, MPI_Datatype type, int root, MPI_Comm comm),
      (data, n, type, root, comm))

/* PETSc starts its sends and its receives so, and half of them are sends. */
static long started;

int MPI_Startall(int n, MPI_Request requests[]) {
  started += n;
  return PMPI_Startall(n, requests);
}

int MPI_Finalize(void) {
  int rank;
  PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (rank == 0) printf("%ld messages, %ld collectives\n", messages + started / 2, collectives);
  return PMPI_Finalize();
}
