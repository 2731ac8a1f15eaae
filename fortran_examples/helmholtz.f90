! Plane waves from several directions on a penetrable bump, with one factorization:
!
!     x_i + b_i * sum over j /= i of K(p_i, p_j) x_j = f_i,    K = h^2 (i/4) H0(kr).
!
! The kernel is a type that holds its parameters. Residuals are checked by direct summation.
module helmholtz_kernel
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use hsssolve_typed, only: hss_complex_kernel
  implicit none
  private
  public :: green_type

  type, extends(hss_complex_kernel) :: green_type
    real(dp) :: k, cell_area
  contains
    procedure :: at
  end type green_type

contains

  pure complex(dp) function at(self, p, q)
    class(green_type), intent(in) :: self
    real(dp), intent(in) :: p(:), q(:)
    real(dp) :: kr

    kr = self%k * norm2(p - q)
    at = self%cell_area * cmplx(-bessel_y0(kr), bessel_j0(kr), dp) / 4
  end function at

end module helmholtz_kernel

program helmholtz
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use hsssolve_typed
  use helmholtz_kernel
  implicit none

  integer, parameter :: side = 56, n = side**2, waves = 3
  real(dp), parameter :: tolerance = 1d-10, k = 20, h = 1d0 / side, first = (h - 1) / 2
  real(dp), parameter :: angles(waves) = [0, 2, 4] * acos(-1d0) / 3
  type(green_type) :: green = green_type(k, h**2)
  real(dp), allocatable :: points(:, :)
  complex(dp), allocatable :: b(:), f(:, :), x(:, :), r(:, :)
  real(dp) :: residuals(waves)
  type(hss_tree) :: tree
  type(hss_solver) :: solver
  integer :: i, j

  allocate (points(2, n), b(n), f(n, waves), x(n, waves), r(n, waves))
  do i = 1, n
    points(:, i) = first + h * [mod(i - 1, side), (i - 1) / side]
    b(i) = -k**2 * exp(-40 * sum(points(:, i)**2))
    f(i, :) = -b(i) * exp((0d0, 1d0) * k * (points(1, i) * cos(angles) + points(2, i) * sin(angles)))
  end do

  call tree%create_grid(side, side, first, first, h, h)
  call solver%create(tree, HSS_COMPLEX)
  call solver%set_kernel(green, HSS_SYMMETRIC + HSS_TRANSLATION_INVARIANT)
  call solver%set_coefficients(b=b)
  call solver%set_tolerance(tolerance)
  call solver%factor()
  call solver%solve(f, x)

  do i = 1, n
    r(i, :) = f(i, :) - x(i, :)
    do j = 1, n
      if (j /= i) r(i, :) = r(i, :) - b(i) * green%at(points(:, i), points(:, j)) * x(j, :)
    end do
  end do
  do j = 1, waves
    residuals(j) = norm2(abs(r(:, j))) / norm2(abs(f(:, j)))
  end do
  print '(a, *(es8.1))', 'true residuals', residuals
  if (.not. all(residuals <= tolerance)) error stop 'a residual is too large'
end program helmholtz
