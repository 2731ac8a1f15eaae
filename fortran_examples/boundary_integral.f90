! The Dirichlet problem for Laplace's equation inside a star, by a double layer and the trapezoidal rule.
! The matrix comes from a routine for its entries, with one-based indices and its state in a module.
! The boundary values are those of a harmonic function, so the solution inside is known.
module star
  use, intrinsic :: iso_c_binding
  implicit none

  real(c_double), parameter :: pi = acos(-1d0)
  ! Each point as a complex number, and its first two derivatives by the angle.
  complex(c_double_complex), allocatable :: z(:), dz(:), ddz(:)
  ! Without HSS_THREAD_SAFE the routine runs on the calling thread only, so this count needs no lock.
  integer(c_int64_t) :: entries_asked = 0

contains

  subroutine discretize(n)
    integer(c_int64_t), intent(in) :: n
    complex(c_double_complex), allocatable :: w(:)
    integer(c_int64_t) :: j

    allocate (w(n))
    do j = 1, n
      w(j) = exp((0d0, 2d0) * pi * j / n)
    end do
    z = w + (w**6 + w**(-4)) / 8
    dz = (0d0, 1d0) * (w + (6 * w**6 - 4 * w**(-4)) / 8)
    ddz = -(w + (36 * w**6 + 16 * w**(-4)) / 8)
  end subroutine discretize

  integer(c_int32_t) function entries(m, rows, n, cols, out, user_data) bind(C)
    integer(c_int64_t), value :: m, n
    integer(c_int64_t), intent(in) :: rows(m), cols(n)
    real(c_double), intent(out) :: out(m, n)
    type(c_ptr), value :: user_data
    integer(c_int64_t) :: i, j

    associate (unused => user_data)
    end associate
    do j = 1, n
      do i = 1, m
        if (rows(i) == cols(j)) then
          out(i, j) = 0.5d0 + aimag(ddz(cols(j)) / dz(cols(j))) / (2 * size(z))
        else
          out(i, j) = aimag(dz(cols(j)) / (z(cols(j)) - z(rows(i)))) / size(z)
        end if
      end do
    end do
    entries_asked = entries_asked + m * n
    entries = 0
  end function entries

end module star

program boundary_integral
  use, intrinsic :: iso_c_binding
  use hsssolve
  use example_tools
  use star
  implicit none

  integer(c_int64_t), parameter :: n = 20000, nrhs = 1
  complex(c_double_complex), parameter :: inside = (0.2d0, -0.3d0)
  real(c_double), allocatable :: density(:)
  real(c_double) :: error
  type(c_ptr) :: tree, solver

  call discretize(n)
  allocate (density(n))
  call check(hss_tree_create_points(n, 2, transfer(z, [0d0]), tree))
  call check(hss_solver_create(tree, HSS_REAL, solver))
  call check(hss_set_entries(solver, c_funloc(entries), c_null_ptr, HSS_ONE_BASED))
  call check(hss_factor(solver))
  call check(hss_solve(solver, HSS_NO_TRANS, nrhs, real(exp(z)), n, density, n))
  call hss_solver_free(solver)
  call hss_tree_free(tree)

  error = abs(sum(aimag(dz / (z - inside)) * density) / n - real(exp(inside)))
  print '(a, es8.1, a, f4.1, a)', 'error', error, ', from ', 100d0 * entries_asked / n**2, '% of the entries'
  if (.not. error < 1d-9) error stop 'the solution is off'
end program boundary_integral
