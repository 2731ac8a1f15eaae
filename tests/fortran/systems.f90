! Several components, periods and images in the typed interface.
module system_kernels
  use support
  implicit none

  real(dp), parameter :: mixing(2, 2) = reshape([1.0_dp, -0.25_dp, 0.5_dp, 2.0_dp], [2, 2])

contains

  function pair(p, q) result(values)
    real(dp), intent(in) :: p(:), q(:)
    real(dp), allocatable :: values(:, :)
    values = kernel(p, q) * mixing
  end function

  function pairs(targets, sources) result(values)
    real(dp), intent(in) :: targets(:, :), sources(:, :)
    real(dp), allocatable :: values(:, :)
    integer :: i, j
    allocate (values(2 * size(targets, 2), 2 * size(sources, 2)))
    do concurrent (i = 1:size(targets, 2), j = 1:size(sources, 2))
      values(2 * i - 1:2 * i, 2 * j - 1:2 * j) = kernel(targets(:, i), sources(:, j)) * mixing
    end do
  end function

  function mirrored_pair(p, q) result(values)
    real(dp), intent(in) :: p(:), q(:)
    real(dp), allocatable :: values(:, :)
    values = pair(p, q * [1, -1])
  end function

  real(dp) function mirrored(p, q)
    real(dp), intent(in) :: p(:), q(:)
    mirrored = kernel(p, q * [1, -1])
  end function

end module

program systems
  use system_kernels
  implicit none
  type(hss_tree) :: tree

  call make_grid(tree)
  call components()
  call surroundings()

contains

  subroutine components()
    type(hss_solver) :: solver
    real(dp) :: b(2, 2, nx, ny), x(2, n), f(2, n), found(2, nx, ny), u(2, 3), targets(2, 3), weights(2, 2, 1, 1)
    integer :: i, j, form

    b = reshape([(transpose(mixing) * (1 + points(1, i)), i = 1, n)], shape(b))
    x = cos(7 * points)
    weights(:, :, 1, 1) = mixing
    do i = 1, n
      f(:, i) = matmul(mixing, x(:, i))
      do j = 1, n
        f(:, i) = f(:, i) + matmul(mirrored_pair(points(:, i), points(:, j)), x(:, j))
        if (j /= i) f(:, i) = f(:, i) + matmul(pair(points(:, i), points(:, j)), x(:, j))
      end do
      f(:, i) = x(:, i) + (1 + points(1, i)) * matmul(transpose(mixing), f(:, i))
    end do
    call solver%create_vector(tree, HSS_REAL, components=2)
    call expect(solver%components() == 2 .and. solver%unknowns() == 2 * n, 'two unknowns at each point')
    do form = 1, 2
      if (form == 1) call solver%set_matrix_kernel(pair, HSS_TRANSLATION_INVARIANT)
      if (form == 2) call solver%set_kernel(pairs)
      call solver%set_stencil(weights)
      call solver%set_matrix_image_kernel(mirrored_pair)
      if (form == 1) call solver%refactor_blocks(b=b)
      if (form == 2) call solver%set_block_coefficients(b=reshape(b, [2, 2, n]))
      if (form == 2) call solver%factor()
      call solver%solve(reshape(f, shape(found)), found)
      call expect(all(abs(reshape(found, shape(x)) - x) < 1e-7_dp), 'a solve with components')
    end do

    targets = reshape([3, 1, 4, 2, 5, 0], shape(targets))
    call solver%remove_image_kernel()
    call solver%set_coefficients(c=x)
    call solver%evaluate(targets, f, u)
    call expect(all(abs([u] - matmul(pairs(targets, points), [x * f])) < 1e-9_dp), 'a field with components')

    call solver%set_kernel(kernel, stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'several components')
    call solver%set_block_coefficients(b=b(:, :1, :, :), stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'b has 1 components, but must have 2')
    call solver%set_coefficients(a=transpose(x), stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'components')
    call solver%set_stencil(mixing(:1, :1), stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'weights has 1 values, but must have 4')
    call solver%evaluate(targets, f, u(:, :2), stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'u has 4 rows, but must have 6')
    call solver%set_kernel(kernel_block)
    call solver%factor(stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_CALLBACK, 'wrong shape')
  end subroutine

  subroutine surroundings()
    type(hss_solver) :: solver
    complex(dp) :: wave(n), field(n)
    real(dp) :: x(n), free(n), over_mirror(n)
    integer :: i, j

    ! A plane wave is an eigenfunction of the operator that repeats both ways.
    wave = exp(cmplx(0, 2 * points(1, :), dp))
    call solver%create(tree, HSS_COMPLEX)
    call solver%set_periodic('x', 2 * nx * h)
    call solver%set_periodic('y')
    call solver%set_green_kernel(HSS_HELMHOLTZ, 3.0_dp, 10)
    call solver%evaluate_on_grid(wave, field)
    call expect(all(abs(field - wave / (4 - 9)) < 1e-8_dp), 'a periodic kernel')
    call solver%set_periodic('z', stat=stat, errmsg=errmsg)
    call expect_failure(HSS_ERR_ARGUMENT, 'axis is z')

    x = points(1, :)
    call solver%create(tree, HSS_REAL)
    call solver%set_kernel(kernel, HSS_TRANSLATION_INVARIANT)
    call solver%apply(x, free)
    call solver%set_image_kernel(mirrored)
    call solver%apply(x, over_mirror)
    free = free + [(sum([(mirrored(points(:, i), points(:, j)) * x(j), j = 1, n)]), i = 1, n)]
    call expect(all(abs(over_mirror - free) < 1e-12_dp), 'an image kernel')
  end subroutine

end program
