/* Random bytes seldom turn one number of a text into another, so half of the mutations do that. */
#include <ctype.h>
#include <string.h>

#include "fuzz.h"
#include "util/compiler.h"

size_t LLVMFuzzerMutate(uint8_t *bytes, size_t count, size_t room);

static const char *const edges[] = {
    "0",
    "1",
    "2",
    "-1",
    "0.5",
    "0.999999999999",
    "1.000000001",
    "1e-9",
    "1e-18",
    "1e-300",
    "5e-324",
    "1e6",
    "1e9",
    "3e9",
    "1e10",
    "1e15",
    "1e18",
    "1e30",
    "1e300",
    "1.7e308",
    "-1e308",
    "255",
    "65535",
    "65536",
    "16777216",
    "100000",
    "4294967295",
    "4294967296",
    "null",
    "[]",
    "{}",
    "\"\"",
    "true",
    "9007199254740991",
    "9223372036854775807",
};

static bool is_in_number(uint8_t byte)
{
    return isdigit(byte) || byte == '.' || byte == 'e' || byte == '-';
}

size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t count, size_t room, unsigned seed)
{
    size_t start = count ? seed / 256 % count : 0;
    while (start < count && !isdigit(bytes[start]))
        start++;
    const char *edge = edges[seed / 2 % LENGTH(edges)];
    size_t length = strlen(edge);
    if (seed % 2 || start == count || count + length > room ||
        memchr(bytes + start, 0, count - start))
        return LLVMFuzzerMutate(bytes, count, room);
    size_t end = start;
    while (end < count && is_in_number(bytes[end]))
        end++;
    while (start > 0 && is_in_number(bytes[start - 1]))
        start--;
    memmove(bytes + start + length, bytes + end, count - end);
    for (size_t i = 0; i < length; i++)
        bytes[start + i] = (uint8_t)edge[i];
    return count - (end - start) + length;
}
