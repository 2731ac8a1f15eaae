! An outside program that uses both the library and the module's own code.
program outside
  use, intrinsic :: iso_c_binding
  use hsssolve
  implicit none
  integer(c_int64_t), parameter :: side = 30
  type(c_ptr) :: tree, solver

  if (hss_status_name(hss_load('no such file', solver)) /= 'HSS_ERR_IO') error stop 1
  if (hss_tree_create_grid(side, side, 0d0, 0d0, 0.01d0, 0.01d0, tree) /= HSS_OK) error stop hss_last_error()
  if (hss_solver_create(tree, HSS_REAL, solver) /= HSS_OK) error stop hss_last_error()
  if (hss_set_green_kernel(solver, HSS_YUKAWA, 2d0, 0d0, 4) /= HSS_OK) error stop hss_last_error()
  if (hss_factor(solver) /= HSS_OK) error stop hss_last_error()
end program outside
