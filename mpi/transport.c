/* MPI as the library's transport. This is all the code that is compiled against the user's MPI. */
#define _POSIX_C_SOURCE 200809L
#include <hsssolve_mpi.h>
#include <hsssolve_transport.h>
#include <sched.h>
#include <stddef.h>
#include <string.h>
#include <time.h>

_Static_assert(sizeof(MPI_Request) <= sizeof(uint64_t), "a request fits into a piece");

/* A rank that waits gives way to others after the first number of seconds, and sleeps after the second. */
static const double SPIN = 2e-5, AWAKE = 2e-3;

/* The user data is the communicator's Fortran handle, so that nothing is allocated. */
static MPI_Comm communicator(void *user_data) { return MPI_Comm_f2c((MPI_Fint)(intptr_t)user_data); }

static int is_running(void) {
  int started = 0, ended = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&ended);
  return started && !ended;
}

/* MPI_Wait would keep a core busy that other ranks or threads could use. */
static int wait_for(MPI_Request *request, int may_sleep) {
  for (const double start = MPI_Wtime();;) {
    int done = 0;
    const int code = MPI_Test(request, &done, MPI_STATUS_IGNORE);
    if (code != MPI_SUCCESS || done) return code;
    const double waited = MPI_Wtime() - start;
    if (may_sleep && waited > AWAKE)
      nanosleep(&(struct timespec){.tv_nsec = 50000}, NULL);
    else if (waited > SPIN)
      sched_yield();
  }
}

static int32_t gather(const void *ours, int32_t bytes, void *all, void *user_data) {
  if (!is_running()) return MPI_ERR_COMM;
  MPI_Request request;
  const int code = MPI_Iallgather(ours, bytes, MPI_BYTE, all, bytes, MPI_BYTE, communicator(user_data), &request);
  return code != MPI_SUCCESS ? code : wait_for(&request, 1);
}

/* All ranks have just met in a gather, and long messages move only while both ends are awake. */
static int32_t exchange(int64_t count, hss_piece *pieces, void *user_data) {
  const MPI_Comm comm = communicator(user_data);
  MPI_Request request;
  int code = MPI_SUCCESS;
  int64_t started = 0;
  while (started < count) {
    hss_piece *piece = &pieces[started];
    code = piece->sends ? MPI_Isend(piece->data, piece->bytes, MPI_BYTE, piece->peer, 0, comm, &request)
                        : MPI_Irecv(piece->data, piece->bytes, MPI_BYTE, piece->peer, 0, comm, &request);
    if (code != MPI_SUCCESS) break;
    memcpy(&pieces[started++].request, &request, sizeof request);
  }
  for (int64_t i = 0; i < started; i++) {
    memcpy(&request, &pieces[i].request, sizeof request);
    /* No message may arrive once its memory is freed. */
    if (code != MPI_SUCCESS) MPI_Cancel(&request);
    const int outcome = wait_for(&request, 0);
    if (code == MPI_SUCCESS) code = outcome;
  }
  return code;
}

/* A handle may outlive MPI, as a Fortran variable does. */
static int32_t release(void *user_data) {
  if (!is_running()) return MPI_SUCCESS;
  MPI_Comm comm = communicator(user_data);
  return MPI_Comm_free(&comm);
}

static hss_transport over(MPI_Comm given) {
  if (!is_running()) return (hss_transport){.failure = "MPI is not running: call MPI_Init_thread first"};
  if (given == MPI_COMM_NULL) return (hss_transport){.failure = "comm is MPI_COMM_NULL"};
  int is_inter = 0, rank = 0, size = 0, node = 0;
  MPI_Comm comm, machine;
  if (MPI_Comm_test_inter(given, &is_inter) != MPI_SUCCESS || is_inter)
    return (hss_transport){.failure = "comm is no intracommunicator"};
  if (MPI_Comm_dup(given, &comm) != MPI_SUCCESS) return (hss_transport){.failure = "comm could not be duplicated"};
  MPI_Comm_set_errhandler(comm, MPI_ERRORS_RETURN);
  MPI_Comm_rank(comm, &rank);
  MPI_Comm_size(comm, &size);
  if (MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, rank, MPI_INFO_NULL, &machine) != MPI_SUCCESS) {
    MPI_Comm_free(&comm);
    return (hss_transport){.failure = "comm could not be split by machine"};
  }
  MPI_Allreduce(&rank, &node, 1, MPI_INT, MPI_MIN, machine);
  MPI_Comm_free(&machine);
  return (hss_transport){NULL, rank, size, node, gather, exchange, release, (void *)(intptr_t)MPI_Comm_c2f(comm)};
}

static MPI_Comm from_fortran(MPI_Fint comm) { return is_running() ? MPI_Comm_f2c(comm) : MPI_COMM_NULL; }

hss_status hss_tree_create_grid_mpi(MPI_Comm comm, int64_t nx, int64_t ny, double x0, double y0, double hx, double hy,
                                    int64_t first_row, int64_t rows, hss_tree **tree) {
  const hss_transport transport = over(comm);
  return hss_tree_create_grid_over(&transport, nx, ny, x0, y0, hx, hy, first_row, rows, tree);
}

hss_status hss_load_mpi(MPI_Comm comm, const char *path, hss_solver **solver) {
  const hss_transport transport = over(comm);
  return hss_load_over(&transport, path, solver);
}

hss_status hss_tree_create_grid_mpi_f(MPI_Fint comm, int64_t nx, int64_t ny, double x0, double y0, double hx,
                                      double hy, int64_t first_row, int64_t rows, hss_tree **tree) {
  return hss_tree_create_grid_mpi(from_fortran(comm), nx, ny, x0, y0, hx, hy, first_row, rows, tree);
}

hss_status hss_load_mpi_f(MPI_Fint comm, const char *path, hss_solver **solver) {
  return hss_load_mpi(from_fortran(comm), path, solver);
}
