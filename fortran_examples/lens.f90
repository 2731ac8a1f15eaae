! A round lens, lit from eight directions with one factor. It writes a picture for each.
! The lens looks the same from every side, so the field behind it must not depend on the direction.
program lens
  use, intrinsic :: iso_c_binding
  use hsssolve
  use example_tools
  implicit none

  integer(c_int64_t), parameter :: side = 140, n = side**2, waves = 8
  integer(c_int32_t), parameter :: order = 10
  real(c_double), parameter :: pi = acos(-1d0), k = 8 * pi, h = 2d0 / side, first = -1 + h / 2
  complex(c_double_complex), allocatable :: b(:), incident(:, :), f(:, :), density(:, :), field(:, :)
  complex(c_double_complex) :: scattered(waves, waves)
  real(c_double) :: directions(2, waves), point(2), difference
  type(c_ptr) :: tree, solver
  integer(c_int64_t) :: i, wave

  allocate (b(n), incident(n, waves), f(n, waves), density(n, waves), field(n, waves))
  do wave = 1, waves
    directions(:, wave) = [cos(2 * pi * (wave - 1) / waves), sin(2 * pi * (wave - 1) / waves)]
  end do
  do i = 1, n
    point = first + h * [mod(i - 1, side), (i - 1) / side]
    b(i) = -k**2 * 0.7d0 * exp(-(sum(point**2) / 0.16d0)**2)
    incident(i, :) = exp((0d0, 1d0) * k * matmul(point, directions))
    f(i, :) = -b(i) * incident(i, :)
  end do

  call check(hss_tree_create_grid(side, side, first, first, h, h, tree))
  call check(hss_solver_create(tree, HSS_COMPLEX, solver))
  call check(hss_set_green_kernel(solver, HSS_HELMHOLTZ, k, 0d0, order))
  call check(hss_set_coefficients(solver, b=b))
  call check(hss_set_tolerance(solver, 1d-8))
  call check(hss_set_progress(solver, c_funloc(progress_bar), c_null_ptr))
  call check(hss_factor(solver))
  call check(hss_solve(solver, HSS_NO_TRANS, waves, f, n, density, n))
  call check(hss_evaluate_on_grid(solver, waves, density, n, field, n))
  call check(hss_evaluate(solver, waves, 1.5d0 * directions, waves, density, n, scattered, waves))
  call hss_solver_free(solver)
  call hss_tree_free(tree)

  do wave = 1, waves
    call draw('lens_' // achar(iachar('0') + wave) // '.png', side, incident(:, wave) + field(:, wave), 2.5d0)
    difference = abs(scattered(wave, wave) - scattered(1, 1))
    print '(a, es8.1)', 'the field behind the lens differs from the first by', difference
    if (.not. difference < 1d-6) error stop 'the field depends on the direction'
  end do
end program lens
