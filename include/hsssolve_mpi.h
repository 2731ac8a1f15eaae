/**
 * hsssolve over MPI: the grid path, with the rows of the grid divided among the ranks. Link hsssolve::mpi.
 *
 * The functions of hsssolve.h serve a solver that comes from here, with these differences.
 * - Every rank makes the same calls in the same order, one at a time, from a thread that may call MPI.
 *   MPI_THREAD_FUNNELED is enough. Only `hss_get_stat`, `hss_report`, `hss_set_progress` and
 *   `hss_set_progress_all` may be called by some ranks alone.
 * - Arrays over the unknowns hold the rank's own `nx * rows` values. Where those are none, they are not read.
 * - Targets, angles and the columns over them are the same on all ranks, and all get the whole result.
 * - All other arguments are the same on all ranks, except for pointers, leading dimensions, the threads and
 *   the memory limit. The ranks' kernels give the same values.
 * - If any rank fails, all get the same status and the same cause. Arguments that differ give
 *   `HSS_ERR_ARGUMENT`. A rank that passes a NULL tree or solver cannot reach the others.
 * - The memory limit, `hss_estimate_memory`, `hss_report` and `HSS_STAT_FACTOR_BYTES` are the rank's own.
 * - `hss_save` writes a file for each rank, and a short index at `path`. They lie beside each other, where
 *   any symbolic link leads.
 * - A preconditioner may be loaded or come from another tree, if its communicator has the same ranks in the
 *   same order. Any other gives `HSS_ERR_UNSUPPORTED`, as do the general path, `hss_compress` and
 *   `hss_set_product`.
 */

#ifndef HSSSOLVE_MPI_H
#define HSSSOLVE_MPI_H

#include <mpi.h>

#include "hsssolve.h"

#ifdef __cplusplus
extern "C" {
#endif

/**
 * As `hss_tree_create_grid`, on all ranks of `comm` together. This rank owns the rows `iy` from `first_row` to
 * `first_row + rows - 1`. It may own none, and `first_row` is then ignored. The tree works on a duplicate of
 * `comm`, which is freed with the last of the tree and its solvers.
 *
 * Fails as `hss_tree_create_grid` does, and with `HSS_ERR_ARGUMENT` if MPI is not running, if `comm` is null or
 * an intercommunicator, or if the rows overlap or leave a gap.
 */
hss_status hss_tree_create_grid_mpi(MPI_Comm comm, int64_t nx, int64_t ny, double x0, double y0, double hx, double hy,
                                    int64_t first_row, int64_t rows, hss_tree **tree);

/**
 * As `hss_load`, on as many ranks as called `hss_save` with that `path`. Each owns the rows that it had then,
 * which `HSS_STAT_FIRST_UNKNOWN` and `HSS_STAT_OWN_UNKNOWNS` tell. It reports no progress.
 *
 * Fails with `HSS_ERR_IO` if a part is missing, and with `HSS_ERR_FORMAT` if one is damaged or belongs to another
 * save, or if the number of ranks differs. It takes the same communicators as `hss_tree_create_grid_mpi`.
 */
hss_status hss_load_mpi(MPI_Comm comm, const char *path, hss_solver **solver);

/** The same two for a communicator of Fortran's. The module hsssolve_mpi calls them. */
hss_status hss_tree_create_grid_mpi_f(MPI_Fint comm, int64_t nx, int64_t ny, double x0, double y0, double hx,
                                      double hy, int64_t first_row, int64_t rows, hss_tree **tree);
hss_status hss_load_mpi_f(MPI_Fint comm, const char *path, hss_solver **solver);

#ifdef __cplusplus
}
#endif

#endif
