! What the tests of the typed interface share: assertions, and one matrix in each form that a user may give it.
module support
  use, intrinsic :: iso_fortran_env, only: dp => real64, int32, int64
  use hsssolve_typed
  implicit none

  integer, parameter :: nx = 19, ny = 13, n = nx * ny
  real(dp), parameter :: h = 0.05d0
  real(dp) :: points(2, n), last_fraction = 0
  ! Default integers, so that they are wide under -fdefault-integer-8.
  integer :: stat, proxy_calls = 0, product_calls = 0
  character(200) :: errmsg

  type, extends(hss_complex_kernel) :: scaled_kernel
    complex(dp), allocatable :: scale
  contains
    procedure :: at => scaled_at
  end type

contains

  subroutine expect(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (.not. holds) error stop 'expected: ' // what
  end subroutine

  subroutine expect_failure(status, words)
    integer(int32), intent(in) :: status
    character(*), intent(in) :: words
    call expect(stat == status .and. index(errmsg, words) > 0, words // ', but found: ' // trim(errmsg))
    errmsg = ''
  end subroutine

  subroutine make_grid(tree)
    type(hss_tree), intent(out) :: tree
    integer :: i
    do i = 1, n
      points(:, i) = h * [mod(i - 1, nx), (i - 1) / nx]
    end do
    call tree%create_grid(nx, int(ny, int64), 0d0, 0d0, h, h)
  end subroutine

  ! It is not symmetric, so a transposed block would show.
  pure real(dp) function kernel(p, q)
    real(dp), intent(in) :: p(:), q(:)
    kernel = (2 + p(1) - q(1)) / (1 + sum((p - q)**2)) / n
  end function

  function kernel_block(targets, sources) result(values)
    real(dp), intent(in) :: targets(:, :), sources(:, :)
    real(dp), allocatable :: values(:, :)
    integer :: i, j
    allocate (values(size(targets, 2), size(sources, 2)))
    do concurrent (i = 1:size(targets, 2), j = 1:size(sources, 2))
      values(i, j) = kernel(targets(:, i), sources(:, j))
    end do
  end function

  function misshapen_block(targets, sources) result(values)
    real(dp), intent(in) :: targets(:, :), sources(:, :)
    real(dp), allocatable :: values(:, :)
    allocate (values(size(targets, 2) + 1, size(sources, 2)), source=0d0)
  end function

  complex(dp) function scaled_at(self, p, q)
    class(scaled_kernel), intent(in) :: self
    real(dp), intent(in) :: p(:), q(:)
    scaled_at = self%scale * kernel(p, q)
  end function

  pure real(dp) function entry_at(i, j)
    integer(int64), intent(in) :: i, j
    entry_at = merge(1d0, kernel(points(:, i), points(:, j)), i == j)
  end function

  function entry_block(rows, cols) result(values)
    integer(int64), intent(in) :: rows(:), cols(:)
    real(dp), allocatable :: values(:, :)
    integer :: i, j
    allocate (values(size(rows), size(cols)))
    do concurrent (i = 1:size(rows), j = 1:size(cols))
      values(i, j) = entry_at(rows(i), cols(j))
    end do
  end function

  function matrix()
    real(dp), allocatable :: matrix(:, :)
    integer(int64) :: i
    matrix = entry_block([(i, i = 1, n)], [(i, i = 1, n)])
  end function

  function proxy(op, around, unknowns) result(values)
    integer(int32), intent(in) :: op
    real(dp), intent(in) :: around(:, :)
    integer(int64), intent(in) :: unknowns(:)
    real(dp), allocatable :: values(:, :)
    proxy_calls = proxy_calls + 1
    if (op == HSS_NO_TRANS) values = kernel_block(around, points(:, unknowns))
    if (op == HSS_TRANS) values = transpose(kernel_block(points(:, unknowns), around))
  end function

  function own_product(op, x) result(y)
    integer(int32), intent(in) :: op
    real(dp), intent(in) :: x(:, :)
    real(dp), allocatable :: y(:, :)
    product_calls = product_calls + 1
    if (op == HSS_NO_TRANS) y = matmul(matrix(), x)
    if (op == HSS_TRANS) y = matmul(transpose(matrix()), x)
  end function

  logical(c_bool) function cancel_at_once(fraction)
    real(dp), intent(in) :: fraction
    cancel_at_once = fraction >= 0
  end function

  logical(c_bool) function note_fraction(fraction)
    real(dp), intent(in) :: fraction
    last_fraction = fraction
    note_fraction = .false.
  end function

end module support
