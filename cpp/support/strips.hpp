// Reads parts of a file without moving its position, so that threads can share it.
#pragma once

#include <cstddef>
#include <cstdint>

#if defined(__unix__) || defined(__APPLE__)
#define EEGSIEVE_HAS_PREAD

namespace eegsieve {

// Copies `strip_bytes` from each of `starts` to `out`, one after the other. Returns the number of
// bytes read, which is short if the file ends early, or minus the system's error number.
int64_t read_strips(int descriptor, const int64_t* starts, size_t n_strips, size_t strip_bytes,
                    uint8_t* out);

}  // namespace eegsieve
#endif
