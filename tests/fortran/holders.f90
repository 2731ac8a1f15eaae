! Solvers in a user's own types and in OpenMP's private variables, where compilers make copies that they do not
! initialize. Each case runs on a stack that earlier work has filled.
module models
  use support
  implicit none

  type :: model
    integer :: id = 0
    type(hss_solver) :: solver
  end type

  type :: study
    type(model) :: inner
    type(hss_tree) :: tree
    type(hss_solver) :: pair(2)
  end type

  type :: levels
    type(hss_solver), allocatable :: solvers(:)
  end type

  integer(int64) :: leftover

contains

  recursive subroutine earlier_work()
    integer(int64), volatile :: words(4000)
    words = leftover
  end subroutine

  ! A solver is known by the number of its unknowns.
  recursive subroutine make(solver, id)
    type(hss_solver), intent(inout) :: solver
    integer, intent(in) :: id
    type(hss_tree) :: tree
    call tree%create_grid(id, 1, 0d0, 0d0, h, h)
    call solver%create(tree, HSS_REAL)
  end subroutine

  recursive subroutine expect_solver(solver, id, what)
    type(hss_solver), intent(in) :: solver
    integer, intent(in) :: id
    character(*), intent(in) :: what
    real(dp) :: value
    integer :: status
    call solver%get_stat(HSS_STAT_UNKNOWNS, value, status)
    call expect(status == HSS_OK .and. nint(value) == id, what)
  end subroutine

  subroutine set_up(result, id)
    type(model), intent(inout) :: result
    integer, intent(in) :: id
    type(model) :: local
    call make(local%solver, id)
    result = local
  end subroutine

  function new_model(id) result(new)
    integer, intent(in) :: id
    type(model) :: new
    call make(new%solver, id)
  end function

  subroutine from_function(result, id)
    type(model), intent(out) :: result
    integer, intent(in) :: id
    result = new_model(id)
  end subroutine

  subroutine from_constructor(result, id)
    type(model), intent(out) :: result
    integer, intent(in) :: id
    type(hss_solver) :: solver
    call make(solver, id)
    result = model(id, solver)
  end subroutine

  subroutine choose(best, trial, better)
    type(model), intent(inout) :: best
    type(model), intent(in) :: trial
    logical, intent(in) :: better
    if (better) best = trial
  end subroutine

  subroutine swap(a, b)
    type(model), intent(inout) :: a, b
    type(model) :: aside
    aside = a
    a = b
    b = aside
  end subroutine

  subroutine set_up_study(result)
    type(study), intent(inout) :: result
    type(study) :: local
    call make(local%inner%solver, 5)
    call make(local%pair(1), 6)
    call make(local%pair(2), 7)
    call local%tree%create_grid(8, 1, 0d0, 0d0, h, h)
    result = local
  end subroutine

  ! gfortran copies an allocatable component without a word.
  subroutine set_up_levels(result)
    type(levels), intent(inout) :: result
    type(levels) :: local
    allocate (local%solvers(1))
    call make(local%solvers(1), 9)
    call local%solvers%keep()
    result = local
  end subroutine

  subroutine assignments()
    type(model) :: first, second, many(3)
    type(study) :: nested
    type(levels) :: stack
    integer :: i

    call earlier_work()
    call set_up(first, 1)
    call choose(second, first, .false.)
    call earlier_work()
    call choose(second, first, .false.)
    call expect_solver(first%solver, 1, 'a result outlives its subroutine')
    call expect(second%solver%unknowns() == 0, 'a skipped assignment assigns nothing')
    do i = 1, size(many)
      call set_up(first, i)
      call choose(many(i), first, .true.)
      call choose(second, first, .false.)
    end do
    call earlier_work()
    call from_function(first, 3)
    call earlier_work()
    call from_constructor(second, 4)
    call swap(first, second)
    call expect_solver(first%solver, 4, 'a constructed model, swapped')
    call expect_solver(second%solver, 3, 'a returned model, swapped')
    do i = 1, size(many)
      call expect_solver(many(i)%solver, i, 'each chosen model')
    end do

    call earlier_work()
    call set_up_study(nested)
    call expect_solver(nested%inner%solver, 5, 'a nested type')
    call expect_solver(nested%pair(2), 7, 'an array in a type')
    call first%solver%create(nested%tree, HSS_REAL)
    call expect_solver(first%solver, 8, 'a tree in a type')
    call set_up_levels(stack)
    call expect_solver(stack%solvers(1), 9, 'a kept solver in an allocatable component')
  end subroutine

  subroutine sweep()
    type(hss_solver) :: solver
    integer :: i
    !$omp parallel do private(solver) num_threads(3)
    do i = 1, 30
      call make(solver, i)
      call expect_solver(solver, i, 'a private solver')
    end do
  end subroutine

end module models

program holders
  use models
  implicit none
  integer(int64), parameter :: leftovers(4) = [transfer(1.5d0, 0_int64), -1_int64, 1_int64, 0_int64]
  type(hss_solver) :: bystander
  integer :: i

  call make(bystander, 2)
  do i = 1, size(leftovers)
    leftover = leftovers(i)
    call earlier_work()
    call assignments()
    !$omp parallel num_threads(3)
    call earlier_work()
    !$omp end parallel
    call sweep()
  end do
  call expect_solver(bystander, 2, 'no leftover frees another solver')
end program holders
