! A variable-coefficient Laplace problem on [-1, 1]^2, with the kernel as a callback:
!
!     x_i + b_i * sum over j /= i of K(p_i, p_j) c_j x_j = f_i,    K = -log(r) / 2 pi.
!
! The residual is checked by direct summation.
module laplace_kernel
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: green, kernel

  real(c_double), parameter :: pi = acos(-1.0_c_double)

contains

  pure real(c_double) function green(p, q)
    real(c_double), intent(in) :: p(2), q(2)

    green = -log(sum((p - q)**2)) / (4 * pi)
  end function green

  ! A target never coincides with a source.
  integer(c_int32_t) function kernel(m, targets, n, sources, out, user_data) bind(C)
    integer(c_int64_t), value :: m, n
    real(c_double), intent(in) :: targets(2, m), sources(2, n)
    real(c_double), intent(out) :: out(m, n)
    type(c_ptr), value :: user_data
    integer(c_int64_t) :: i, j

    associate (unused => user_data)
    end associate
    do j = 1, n
      do i = 1, m
        out(i, j) = green(targets(:, i), sources(:, j))
      end do
    end do
    kernel = 0
  end function kernel

end module laplace_kernel

program laplace
  use, intrinsic :: iso_c_binding
  use hsssolve
  use example_tools
  use laplace_kernel
  implicit none

  integer(c_int64_t), parameter :: side = 80, n = side**2, nrhs = 1
  real(c_double), parameter :: tolerance = 1d-10, h = 2d0 / side, first = -1 + h / 2
  real(c_double), allocatable :: points(:, :), b(:), c(:), f(:), x(:), r(:)
  type(c_ptr) :: tree, solver
  integer(c_int64_t) :: i, j

  allocate (points(2, n), b(n), c(n), f(n), x(n), r(n))
  do i = 1, n
    points(:, i) = first + h * [mod(i - 1, side), (i - 1) / side]
    b(i) = 1 + exp(-sum((points(:, i) - [0.3d0, 0.6d0])**2)) / 2
    c(i) = h**2  ! the quadrature weight
    f(i) = cos(3 * points(1, i)) * exp(points(2, i))
  end do

  call check(hss_tree_create_grid(side, side, first, first, h, h, tree))
  call check(hss_solver_create(tree, HSS_REAL, solver))
  call check(hss_set_kernel(solver, c_funloc(kernel), c_null_ptr, ior(HSS_SYMMETRIC, HSS_TRANSLATION_INVARIANT)))
  call check(hss_set_coefficients(solver, b=b, c=c))  ! a is left out, so it is all ones
  call check(hss_set_tolerance(solver, tolerance))
  call check(hss_factor(solver))
  call check(hss_solve(solver, HSS_NO_TRANS, nrhs, f, n, x, n))
  call hss_solver_free(solver)
  call hss_tree_free(tree)

  do i = 1, n
    r(i) = f(i) - x(i)
    do j = 1, n
      if (j /= i) r(i) = r(i) - b(i) * green(points(:, i), points(:, j)) * c(j) * x(j)
    end do
  end do
  print '(a, i0, a, es8.1)', 'N = ', n, ', true residual', norm2(r) / norm2(f)
  if (.not. norm2(r) <= tolerance * norm2(f)) error stop 'the residual is too large'
end program laplace
