! Plane waves from several directions on a penetrable bump, with one factorization:
!
!     x_i + b_i * sum over j /= i of K(p_i, p_j) x_j = f_i,    K = h^2 (i/4) H0(kr).
!
! The kernel gets its parameters through user_data. Residuals are checked by direct summation.
module helmholtz_kernel
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: medium_type, green, kernel

  type :: medium_type
    real(c_double) :: k, cell_area
  end type medium_type

contains

  pure complex(c_double_complex) function green(medium, p, q)
    type(medium_type), intent(in) :: medium
    real(c_double), intent(in) :: p(2), q(2)
    real(c_double) :: kr

    kr = medium%k * norm2(p - q)
    green = medium%cell_area * cmplx(-bessel_y0(kr), bessel_j0(kr), c_double_complex) / 4
  end function green

  integer(c_int32_t) function kernel(m, targets, n, sources, out, user_data) bind(C)
    integer(c_int64_t), value :: m, n
    real(c_double), intent(in) :: targets(2, m), sources(2, n)
    complex(c_double_complex), intent(out) :: out(m, n)
    type(c_ptr), value :: user_data
    type(medium_type), pointer :: medium
    integer(c_int64_t) :: i, j

    call c_f_pointer(user_data, medium)
    do j = 1, n
      do i = 1, m
        out(i, j) = green(medium, targets(:, i), sources(:, j))
      end do
    end do
    kernel = 0
  end function kernel

end module helmholtz_kernel

program helmholtz
  use, intrinsic :: iso_c_binding
  use hsssolve
  use example_tools
  use helmholtz_kernel
  implicit none

  integer(c_int64_t), parameter :: side = 56, n = side**2, waves = 3
  real(c_double), parameter :: tolerance = 1d-10, k = 20, h = 1d0 / side, first = (h - 1) / 2
  real(c_double), parameter :: angles(waves) = [0, 2, 4] * acos(-1d0) / 3
  type(medium_type), target :: medium = medium_type(k, h**2)
  real(c_double), allocatable :: points(:, :)
  complex(c_double_complex), allocatable :: b(:), f(:, :), x(:, :), r(:, :)
  real(c_double) :: residuals(waves)
  type(c_ptr) :: tree, solver
  integer(c_int64_t) :: i, j

  allocate (points(2, n), b(n), f(n, waves), x(n, waves), r(n, waves))
  do i = 1, n
    points(:, i) = first + h * [mod(i - 1, side), (i - 1) / side]
    b(i) = -k**2 * exp(-40 * sum(points(:, i)**2))
    f(i, :) = -b(i) * exp((0d0, 1d0) * k * (points(1, i) * cos(angles) + points(2, i) * sin(angles)))
  end do

  call check(hss_tree_create_grid(side, side, first, first, h, h, tree))
  call check(hss_solver_create(tree, HSS_COMPLEX, solver))
  call check(hss_set_kernel(solver, c_funloc(kernel), c_loc(medium), ior(HSS_SYMMETRIC, HSS_TRANSLATION_INVARIANT)))
  call check(hss_set_coefficients(solver, b=b))
  call check(hss_set_tolerance(solver, tolerance))
  call check(hss_factor(solver))
  call check(hss_solve(solver, HSS_NO_TRANS, waves, f, n, x, n))
  call hss_solver_free(solver)
  call hss_tree_free(tree)

  do i = 1, n
    r(i, :) = f(i, :) - x(i, :)
    do j = 1, n
      if (j /= i) r(i, :) = r(i, :) - b(i) * green(medium, points(:, i), points(:, j)) * x(j, :)
    end do
  end do
  do j = 1, waves
    residuals(j) = norm2(abs(r(:, j))) / norm2(abs(f(:, j)))
  end do
  print '(a, *(es8.1))', 'true residuals', residuals
  if (.not. all(residuals <= tolerance)) error stop 'a residual is too large'
end program helmholtz
