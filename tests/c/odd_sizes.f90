! The module's strings, optional arguments and padded arrays at odd sizes, for a memory checker to watch.
program odd_sizes
  use, intrinsic :: iso_c_binding
  use hsssolve
  implicit none

  integer(c_int64_t), parameter :: nx = 17, ny = 11, n = nx * ny, padded = n + 3, nrhs = 3
  character(40), parameter :: path = 'fortran odd sizes.hss'
  complex(c_double_complex), allocatable :: f(:, :), x(:, :), y(:, :)
  type(c_ptr) :: tree, solver, loaded
  integer(c_int64_t) :: bytes

  allocate (f(padded, nrhs), x(padded, nrhs), y(padded, nrhs))
  f(:n, :) = (1d0, 2d0)
  call check(hss_tree_create_grid(nx, ny, 0d0, 0d0, 0.1d0, 0.1d0, tree))
  call check(hss_solver_create(tree, HSS_COMPLEX, solver))
  call check(hss_set_green_kernel(solver, HSS_HELMHOLTZ, 3d0, 0.5d0, 6))
  call check(hss_set_coefficients(solver, c=f))
  call check(hss_estimate_memory(solver, bytes))
  call check(hss_factor(solver))
  call check(hss_save(solver, path))
  call check(hss_load(trim(path), loaded))
  call check(hss_solve(loaded, HSS_CONJ_TRANS, nrhs, f, padded, x, padded))
  call check(hss_apply(solver, HSS_CONJ_TRANS, nrhs, x, padded, y, padded))
  if (.not. all(abs(y(:n, :) - f(:n, :)) < 1d-8) .or. bytes <= 0) error stop 'the solution is off'
  if (index(hss_report(loaded), 'skeleton') == 0) error stop 'there is no report'
  if (hss_set_stencil(solver, 0) /= HSS_ERR_STATE) error stop 'a built-in kernel takes no stencil'
  if (index(hss_last_error(), 'hss_set_kernel') == 0) error stop 'there is no message'
  call hss_solver_free(solver)
  call hss_solver_free(loaded)
  call hss_tree_free(tree)
  deallocate (f, x, y)

contains

  subroutine check(status)
    integer(c_int32_t), intent(in) :: status
    if (status /= HSS_OK) error stop hss_last_error()
  end subroutine check

end program odd_sizes
