#!/bin/sh
# Compiles every f32 kernel for an AMD RX 6800 (navi21) with Mesa's RADV, which needs no GPU,
# and prints registers, spills and occupancy. Fails if a kernel spills or uses scratch memory.
set -eu
cd "$(dirname "$0")/.."

VK_ICD_FILENAMES=$(ls /usr/share/vulkan/icd.d/radeon_icd*.json | head -n 1) \
RADV_FORCE_FAMILY=navi21 RADV_DEBUG=shaderstats,nocache \
    cargo test --profile quick --workspace --lib compile_for_statistics -- --ignored --nocapture 2>&1 |
    awk -F': ' '
        /Kernel: / { sub(/.*Kernel: /, ""); kernel = $0; kernels++ }
        /^(VGPRs|Spilled SGPRs|Spilled VGPRs|Scratch size)/ { line = line sprintf("%s %3d  ", $1, $2) }
        /^(Spilled|Scratch)/ { waste += $2 }
        /^Subgroups per SIMD/ { print line "waves " $2 "  " kernel; line = ""; compiled++ }
        END { exit waste > 0 || compiled == 0 || compiled != kernels }'
