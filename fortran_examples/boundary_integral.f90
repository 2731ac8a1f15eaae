! The Dirichlet problem for Laplace's equation inside a star, by a double layer and the trapezoidal rule.
! The matrix comes from a function for its entries, with its state in a module.
! The boundary values are those of a harmonic function, so the solution inside is known.
module star
  use, intrinsic :: iso_fortran_env, only: dp => real64, int64
  implicit none

  real(dp), parameter :: pi = acos(-1d0)
  ! Each point as a complex number, and its first two derivatives by the angle.
  complex(dp), allocatable :: z(:), dz(:), ddz(:)
  ! Without HSS_THREAD_SAFE the function runs on the calling thread only, so this count needs no lock.
  integer(int64) :: entries_asked = 0

contains

  subroutine discretize(n)
    integer, intent(in) :: n
    complex(dp), allocatable :: w(:)
    integer :: j

    allocate (w(n))
    do j = 1, n
      w(j) = exp((0d0, 2d0) * pi * j / n)
    end do
    z = w + (w**6 + w**(-4)) / 8
    dz = (0d0, 1d0) * (w + (6 * w**6 - 4 * w**(-4)) / 8)
    ddz = -(w + (36 * w**6 + 16 * w**(-4)) / 8)
  end subroutine discretize

  real(dp) function double_layer(i, j)
    integer(int64), intent(in) :: i, j

    if (i == j) then
      double_layer = 0.5d0 + aimag(ddz(j) / dz(j)) / (2 * size(z))
    else
      double_layer = aimag(dz(j) / (z(j) - z(i))) / size(z)
    end if
    entries_asked = entries_asked + 1
  end function double_layer

end module star

program boundary_integral
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use hsssolve_typed
  use star
  implicit none

  integer, parameter :: n = 20000
  complex(dp), parameter :: inside = (0.2d0, -0.3d0)
  real(dp), allocatable :: density(:)
  real(dp) :: error
  type(hss_tree) :: tree
  type(hss_solver) :: solver

  call discretize(n)
  allocate (density(n))
  call tree%create_points(reshape([real(z), aimag(z)], [2, n], order=[2, 1]))
  call solver%create(tree, HSS_REAL)
  call solver%set_entries(double_layer)
  call solver%factor()
  call solver%solve(real(exp(z)), density)

  error = abs(sum(aimag(dz / (z - inside)) * density) / n - real(exp(inside)))
  print '(a, es8.1, a, f4.1, a)', 'error', error, ', from ', 100d0 * entries_asked / n**2, '% of the entries'
  if (.not. error < 1d-9) error stop 'the solution is off'
end program boundary_integral
