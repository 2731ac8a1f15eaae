! A PNG writer that needs no library. It does not compress.
module picture
  use, intrinsic :: iso_c_binding, only: c_double, c_double_complex, c_int64_t
  implicit none
  private
  public :: draw

  integer, parameter :: long = c_int64_t

contains

  ! Draws the real part of a square field: blue at -limit, white at 0 and red at limit.
  subroutine draw(path, side, field, limit)
    character(*), intent(in) :: path
    integer, intent(in) :: side
    complex(c_double_complex), intent(in) :: field(side, side)
    real(c_double), intent(in) :: limit
    character(:), allocatable :: rows, row
    integer(long) :: x, y, sums(2)
    integer :: file

    rows = ''
    sums = [1, 0]
    allocate (character(1 + 3 * side) :: row)
    do y = side, 1, -1
      row(1:1) = char(0) ! the row has no filter
      do x = 1, side
        row(3 * x - 1:3 * x + 1) = colour(max(-1d0, min(1d0, real(field(x, y)) / limit)))
      end do
      do x = 1, len(row)
        sums(1) = mod(sums(1) + ichar(row(x:x)), 65521_long)
        sums(2) = mod(sums(2) + sums(1), 65521_long)
      end do
      rows = rows // char(merge(1, 0, y == 1)) // stored(row)
    end do

    open (newunit=file, file=path, status='replace', access='stream')
    write (file) char(137), 'PNG', char(13), char(10), char(26), char(10)
    ! Eight bits each of red, green and blue, and then the pixels in a zlib stream.
    write (file) chunk('IHDR', repeat(word(int(side, long)), 2) // char(8) // char(2) // repeat(char(0), 3))
    write (file) chunk('IDAT', char(120) // char(1) // rows // word(65536 * sums(2) + sums(1))), chunk('IEND', '')
    close (file)
    print '(2a)', 'wrote ', path
  end subroutine draw

  character(3) function colour(value)
    real(c_double), intent(in) :: value
    integer :: levels(3)

    levels = int(255 * [1 + min(value, 0d0), 1 - 0.8d0 * abs(value), 1 - max(value, 0d0)])
    colour = char(levels(1)) // char(levels(2)) // char(levels(3))
  end function colour

  ! The four bytes of a number, the highest first.
  character(4) function word(number)
    integer(long), intent(in) :: number
    integer :: i

    do i = 1, 4
      word(i:i) = char(ibits(number, 32 - 8 * i, 8))
    end do
  end function word

  ! The body of a deflate block that holds the bytes as they are.
  function stored(bytes)
    character(*), intent(in) :: bytes
    character(len(bytes) + 4) :: stored
    integer :: low, high

    low = mod(len(bytes), 256)
    high = len(bytes) / 256
    stored = char(low) // char(high) // char(255 - low) // char(255 - high) // bytes
  end function stored

  ! A chunk of the file, with its length and its checksum.
  function chunk(name, bytes)
    character(*), intent(in) :: name, bytes
    character(:), allocatable :: chunk
    integer(long), parameter :: ones = int(z'ffffffff', long), polynomial = int(z'edb88320', long)
    integer(long) :: crc
    integer :: i, bit

    chunk = name // bytes
    crc = ones
    do i = 1, len(chunk)
      crc = ieor(crc, ichar(chunk(i:i), long))
      do bit = 1, 8
        crc = ieor(shiftr(crc, 1), merge(polynomial, 0_long, btest(crc, 0)))
      end do
    end do
    chunk = word(len(bytes, long)) // chunk // word(ieor(crc, ones))
  end function chunk

end module picture
