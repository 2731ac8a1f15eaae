! An outside program that uses the typed interface.
program outside
  use hsssolve_typed
  implicit none
  type(hss_tree) :: tree
  type(hss_solver) :: solver
  double precision :: f(900) = 1, x(900), y(900)

  call tree%create_grid(30, 30, 0d0, 0d0, 0.01d0, 0.01d0)
  call solver%create(tree, HSS_REAL)
  call solver%set_green_kernel(HSS_YUKAWA, 2d0, order=4)
  call solver%factor()
  call solver%solve(f, x)
  call solver%apply(x, y)
  if (.not. norm2(y - f) < 1d-8) error stop 'the solution is off'
end program outside
