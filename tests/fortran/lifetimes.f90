! Copies and scopes of handles, for a memory checker to watch.
program lifetimes
  use support
  implicit none

  type :: model
    type(hss_solver) :: solver
  end type

  call sharing()
  call containers()
  call replacing()
  call growing()
  call adoption()

contains

  subroutine make(solver)
    type(hss_solver), intent(out) :: solver
    type(hss_tree) :: tree
    call tree%create_grid(3, 2, 0d0, 0d0, h, h)
    call solver%create(tree, HSS_COMPLEX)
    call solver%set_kernel(scaled_kernel((1d0, 0d0)))
  end subroutine

  function made() result(solver)
    type(hss_solver) :: solver
    call make(solver)
  end function

  logical function works(solver)
    type(hss_solver), intent(in) :: solver
    real(dp) :: value
    call solver%get_stat(HSS_STAT_UNKNOWNS, value, stat)
    call expect(stat == HSS_OK .or. stat == HSS_ERR_STATE, 'a solver is there or not')
    works = stat == HSS_OK
  end function

  subroutine sharing()
    type(hss_solver) :: first, second, returned
    type(hss_solver), allocatable :: unseen

    block
      type(hss_solver) :: inner
      call make(inner)
      first = inner
    end block
    first = first
    call expect(works(first), 'a copy outlives the original')
    allocate (unseen, source=first)
    deallocate (unseen)
    call expect(works(first), 'a copy that is no owner frees nothing')
    allocate (unseen, source=first)
    call make(first)
    call expect(.not. works(unseen), 'the last owner frees')

    second = first
    call second%free()
    call make(second)
    call expect(works(second), 'a variable serves again')
    call expect(.not. works(first), 'free ends the solver for every copy')
    call first%free()

    returned = made()
    call expect(works(returned), 'a function returns a solver')
    call returned%free()
  end subroutine

  subroutine containers()
    type(hss_solver), allocatable :: many(:), moved(:)
    type(hss_solver) :: watcher(2)
    type(model) :: one, other

    allocate (many(2))
    call make(many(1))
    many(2) = many(1)
    call move_alloc(many, moved)
    watcher = moved
    deallocate (moved)
    call expect(works(watcher(2)), 'arrays are assigned')
    call watcher%free()

    call make(one%solver)
    other = one
    call expect(works(other%solver), 'a type that holds a solver is assigned')
    call other%solver%free()
  end subroutine

  ! The copies that bypass assignment show what is still alive.
  subroutine replacing()
    type(hss_solver), allocatable :: first, second

    block
      type(hss_solver) :: best, trial
      call make(trial)
      allocate (first, source=trial)
      best = trial
      call make(trial)
      allocate (second, source=trial)
      best = trial
      call expect(.not. works(first), 'an assignment frees what it replaces')
      call expect(works(best), 'the best so far')
    end block
    call expect(.not. works(second), 'the end of both owners frees')

    block
      type(hss_solver) :: inner
      call make(inner)
      call inner%keep()
      deallocate (first)
      allocate (first, source=inner)
    end block
    call expect(works(first), 'a kept solver outlives its owners')
    call first%free()
  end subroutine

  ! As the manual has it.
  subroutine growing()
    type(hss_solver), allocatable :: list(:), longer(:)
    type(hss_solver) :: solver
    integer :: i

    allocate (list(0))
    do i = 1, 3
      call make(solver)
      allocate (longer(size(list) + 1))
      longer(:size(list)) = list
      longer(size(longer)) = solver
      call move_alloc(longer, list)
    end do
    call make(solver)
    call expect(all([(works(list(i)), i = 1, 3)]), 'a list grows')
  end subroutine

  subroutine adoption()
    type(hss_tree) :: tree
    type(hss_solver) :: solver
    type(c_ptr) :: plain

    call expect(hss_tree_create_grid(4_int64, 5_int64, 0d0, 0d0, h, h, plain) == HSS_OK, 'a plain tree')
    call tree%adopt(plain)
    call tree%adopt(plain, 2, stat, errmsg)
    call expect_failure(HSS_ERR_STATE, 'already')
    call solver%create(tree, HSS_REAL)
    call expect(solver%unknowns() == 20, 'an adopted tree serves')
    call expect(hss_set_tolerance(solver%handle(), 1d-3) == HSS_OK, 'the C interface takes the handle')
  end subroutine

end program lifetimes
