! A plane wave on a lens, with the rows of the grid divided among MPI ranks. Run it with mpirun.
! The check is the optical theorem: the power that is scattered is what the forward wave loses.
program ranks
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use mpi_f08
  use hsssolve_mpi
  implicit none

  integer, parameter :: side = 200, directions = 256
  real(dp), parameter :: pi = acos(-1d0), k = 40, h = 2d0 / side, corner = -1 + h / 2
  complex(dp), allocatable :: b(:), f(:), density(:)
  complex(dp) :: far(directions)
  real(dp) :: point(2), miss
  type(hss_tree) :: tree
  type(hss_solver) :: solver
  integer :: rank, count, level, below, rows, i

  call MPI_Init_thread(MPI_THREAD_FUNNELED, level)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, count)
  below = side * rank / count
  rows = side * (rank + 1) / count - below
  allocate (b(side * rows), f(side * rows), density(side * rows))
  do i = 1, size(b)
    point = corner + h * [mod(i - 1, side), below + (i - 1) / side]
    b(i) = -k**2 * exp(-30 * sum(point**2))
    f(i) = -b(i) * exp(cmplx(0, k * point(1), dp))
  end do

  call hss_create_grid(tree, MPI_COMM_WORLD, side, side, corner, corner, h, h, below + 1, rows)
  call solver%create(tree, HSS_COMPLEX)
  call solver%set_green_kernel(HSS_HELMHOLTZ, k, 10)
  call solver%set_coefficients(b=b)
  call solver%factor()
  call solver%solve(f, density)
  ! All ranks give the same angles, and get the whole far field.
  call solver%far_field([(2 * pi * i / directions, i = 0, directions - 1)], density, far)
  call MPI_Finalize()

  miss = abs(1 + sqrt(8 * pi / k) * real(exp(cmplx(0, pi / 4, dp)) * far(1)) / (2 * pi / directions * sum(abs(far)**2)))
  if (rank == 0) print '(i0, a, es8.1)', count, ' ranks: the optical theorem holds to', miss
  if (.not. miss < 1d-8) error stop 'the optical theorem fails'
end program ranks
