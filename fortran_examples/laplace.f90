! A variable-coefficient Laplace problem on [-1, 1]^2, with the kernel as a function:
!
!     x_i + b_i * sum over j /= i of K(p_i, p_j) c_j x_j = f_i,    K = -log(r) / 2 pi.
!
! The residual is checked by direct summation.
module laplace_kernel
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none
  private
  public :: green

  real(dp), parameter :: pi = acos(-1.0_dp)

contains

  ! The solver never asks for a point against itself.
  pure real(dp) function green(p, q)
    real(dp), intent(in) :: p(:), q(:)

    green = -log(sum((p - q)**2)) / (4 * pi)
  end function green

end module laplace_kernel

program laplace
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use hsssolve_typed
  use laplace_kernel
  implicit none

  integer, parameter :: side = 80, n = side**2
  real(dp), parameter :: tolerance = 1d-10, h = 2d0 / side, first = -1 + h / 2
  real(dp), allocatable :: points(:, :), b(:), c(:), f(:), x(:), r(:)
  type(hss_tree) :: tree
  type(hss_solver) :: solver
  integer :: i, j

  allocate (points(2, n), b(n), c(n), f(n), x(n), r(n))
  do i = 1, n
    points(:, i) = first + h * [mod(i - 1, side), (i - 1) / side]
    b(i) = 1 + exp(-sum((points(:, i) - [0.3d0, 0.6d0])**2)) / 2
    c(i) = h**2  ! the quadrature weight
    f(i) = cos(3 * points(1, i)) * exp(points(2, i))
  end do

  call tree%create_grid(side, side, first, first, h, h)
  call solver%create(tree, HSS_REAL)
  call solver%set_kernel(green, HSS_SYMMETRIC + HSS_TRANSLATION_INVARIANT)
  call solver%set_coefficients(b=b, c=c)  ! a is left out, so it is all ones
  call solver%set_tolerance(tolerance)
  call solver%factor()
  call solver%solve(f, x)

  do i = 1, n
    r(i) = f(i) - x(i)
    do j = 1, n
      if (j /= i) r(i) = r(i) - b(i) * green(points(:, i), points(:, j)) * c(j) * x(j)
    end do
  end do
  print '(a, i0, a, es8.1)', 'N = ', n, ', true residual', norm2(r) / norm2(f)
  if (.not. norm2(r) <= tolerance * norm2(f)) error stop 'the residual is too large'
end program laplace
