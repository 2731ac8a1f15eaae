/**
 * What the MPI layer and the language bindings stand on. Programs use hsssolve_mpi.h instead.
 *
 * The library knows nothing of MPI. It is given two operations, and calls them only on the thread that has
 * called it.
 */

#ifndef HSSSOLVE_TRANSPORT_H
#define HSSSOLVE_TRANSPORT_H

#include "hsssolve.h"

#ifdef __cplusplus
extern "C" {
#endif

/** One message of at most 2^30 bytes. */
typedef struct hss_piece {
  void *data;
  int32_t bytes;
  /** The rank at the other end, which is never this one. */
  int32_t peer;
  /** 1 to send, and 0 to receive. */
  int32_t sends;
  /** Room for the transport's own use. */
  uint64_t request;
} hss_piece;

/** A line to the other ranks. Its functions return 0, or the code of a failure. */
typedef struct hss_transport {
  /** NULL, or the reason why there is no line. The call then fails with HSS_ERR_ARGUMENT. */
  const char *failure;
  int32_t rank, size;
  /** A number that the ranks on one machine have in common. */
  int32_t node;
  /** Fills `all` with the `bytes` that each rank gives as `ours`. */
  int32_t (*gather)(const void *ours, int32_t bytes, void *all, void *user_data);
  /** Starts all pieces and waits for them. Those from one rank to another arrive in their order. */
  int32_t (*exchange)(int64_t count, hss_piece *pieces, void *user_data);
  /** Is called once, when no handle needs the line any more. */
  int32_t (*release)(void *user_data);
  void *user_data;
} hss_transport;

/** `hss_tree_create_grid_mpi` over a transport, which it takes over even if it fails. */
hss_status hss_tree_create_grid_over(const hss_transport *transport, int64_t nx, int64_t ny, double x0, double y0,
                                     double hx, double hy, int64_t first_row, int64_t rows, hss_tree **tree);

/** `hss_load_mpi` over a transport, which it takes over even if it fails. */
hss_status hss_load_over(const hss_transport *transport, const char *path, hss_solver **solver);

/**
 * Stands in for a call on `s` that this rank cannot make, while the others may be making it. All ranks then
 * fail with that `status`, which is not HSS_OK, and with that `cause`.
 */
hss_status hss_abandon(const hss_solver *s, hss_status status, const char *cause);

#ifdef __cplusplus
}
#endif

#endif
