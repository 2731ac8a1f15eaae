! The far field of a dielectric disk in a plane wave, against its Mie series.
! The contrast jumps at the rim, where no rule keeps its order. Taken at the grid's points it converges
! erratically. Averaged over the cells it converges at second order. docs/scattering.md has the table.
program dielectric_disk
  use, intrinsic :: iso_c_binding
  use hsssolve
  use example_tools
  implicit none

  integer(c_int64_t), parameter :: directions = 180, sides(4) = [32, 64, 128, 256]
  real(c_double), parameter :: pi = acos(-1d0), k = 10, radius = 0.45d0, permittivity = 2
  complex(c_double_complex), parameter :: i = (0d0, 1d0)
  real(c_double) :: angles(directions), sampled(size(sides)), averaged(size(sides)), order
  integer :: j

  angles = [(2 * pi * j / directions, j = 1, int(directions))]
  print '(a)', ' side   sampled  averaged'
  do j = 1, size(sides)
    sampled(j) = far_field_error(sides(j), samples=1)
    averaged(j) = far_field_error(sides(j), samples=64)
    print '(i5, 2es10.1)', sides(j), sampled(j), averaged(j)
  end do
  order = log(averaged(1) / averaged(4)) / log(real(sides(4), c_double) / sides(1))
  print '(a, f4.1)', 'the order with averages is', order
  if (.not. (order > 1.8d0 .and. averaged(4) < 2d-4)) error stop 'the far field does not converge to the series'

contains

  ! The relative error of the far field, with side by side cells on [-1/2, 1/2]^2.
  real(c_double) function far_field_error(side, samples)
    integer(c_int64_t), intent(in) :: side
    integer, intent(in) :: samples
    complex(c_double_complex), allocatable :: b(:), f(:), density(:)
    complex(c_double_complex) :: pattern(directions), known(directions)
    real(c_double) :: h, first, centre(2)
    type(c_ptr) :: tree, solver
    integer(c_int64_t) :: n, cell

    n = side**2
    h = 1d0 / side
    first = (h - 1) / 2
    allocate (b(n), f(n), density(n))
    do cell = 1, n
      centre = first + h * [mod(cell - 1, side), (cell - 1) / side]
      b(cell) = -k**2 * mean_contrast(centre, h, samples)
      f(cell) = -b(cell) * exp(i * k * centre(1))
    end do

    call check(hss_tree_create_grid(side, side, first, first, h, h, tree))
    call check(hss_solver_create(tree, HSS_COMPLEX, solver))
    call check(hss_set_green_kernel(solver, HSS_HELMHOLTZ, k, 0d0, 4))
    call check(hss_set_coefficients(solver, b=b))
    call check(hss_set_tolerance(solver, 1d-7))
    call check(hss_factor(solver))
    call check(hss_solve(solver, HSS_NO_TRANS, 1_c_int64_t, f, n, density, n))
    call check(hss_far_field(solver, directions, angles, 1_c_int64_t, density, n, pattern, directions))
    call hss_solver_free(solver)
    call hss_tree_free(tree)

    known = mie_series(angles)
    far_field_error = norm2(abs(pattern - known)) / norm2(abs(known))
  end function far_field_error

  ! The mean of the contrast over a cell, from samples by samples points. One sample is the value at the centre.
  pure real(c_double) function mean_contrast(centre, h, samples)
    real(c_double), intent(in) :: centre(2), h
    integer, intent(in) :: samples
    integer :: count, x, y

    ! Only the cells that the rim may cross need more than one.
    count = merge(samples, 1, abs(norm2(centre) - radius) < h)
    mean_contrast = 0
    do y = 1, count
      do x = 1, count
        mean_contrast = mean_contrast + contrast(centre + h * (([x, y] - 0.5d0) / count - 0.5d0)) / count**2
      end do
    end do
  end function mean_contrast

  pure real(c_double) function contrast(point)
    real(c_double), intent(in) :: point(2)

    contrast = merge(permittivity - 1, 0d0, norm2(point) < radius)
  end function contrast

  ! Each partial wave and its radial derivative are continuous at the rim.
  elemental complex(c_double_complex) function mie_series(angle)
    real(c_double), intent(in) :: angle
    real(c_double), parameter :: outer = k * radius, inner = sqrt(permittivity) * outer
    complex(c_double_complex) :: mismatch
    integer :: n

    mie_series = 0
    do n = 0, int(inner) + 20
      mismatch = inner * bessel_jn(n + 1, inner) * hankel(n, outer) - outer * bessel_jn(n, inner) * hankel(n + 1, outer)
      mie_series = mie_series - merge(1, 2, n == 0) * cos(n * angle) * real(mismatch) / mismatch
    end do
    mie_series = mie_series * sqrt(2 / (pi * k)) * exp(-i * pi / 4)
  end function mie_series

  pure complex(c_double_complex) function hankel(n, x)
    integer, intent(in) :: n
    real(c_double), intent(in) :: x

    hankel = cmplx(bessel_jn(n, x), bessel_yn(n, x), c_double_complex)
  end function hankel

end program dielectric_disk
