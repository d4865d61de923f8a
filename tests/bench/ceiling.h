/* The loops that write files stand apart, because libpcap's headers clash with libxdp's. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

extern const uint8_t frame[2048];

void require(bool condition, const char *what);
void dump_frames(const char *path, long count, uint32_t size);
void write_buffers(const char *path, long count, uint32_t size);
