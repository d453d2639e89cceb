#include "support/strips.hpp"

#ifdef EEGSIEVE_HAS_PREAD
#include <unistd.h>

#include <cerrno>

namespace eegsieve {

int64_t read_strips(int descriptor, const int64_t* starts, size_t n_strips, size_t strip_bytes,
                    uint8_t* out) {
  int64_t total = 0;
  for (size_t strip = 0; strip < n_strips; ++strip)
    for (size_t done = 0; done < strip_bytes;) {
      const ssize_t count =
          pread(descriptor, out + total, strip_bytes - done, starts[strip] + done);
      if (count < 0 && errno == EINTR) continue;
      if (count < 0) return -errno;
      if (count == 0) return total;
      done += count;
      total += count;
    }
  return total;
}

}  // namespace eegsieve
#endif
