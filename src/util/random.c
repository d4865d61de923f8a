#include "util/random.h"

#include <sys/random.h>
#include <unistd.h>

#include "util/clock.h"

uint64_t random_key_of_text(uint64_t parent, const char *text)
{
    uint64_t key = random_key(parent, 0);
    for (; *text; text++)
        key = random_key(key, (unsigned char)*text);
    return key;
}

uint64_t random_fresh_seed(void)
{
    uint64_t seed;
    if (getrandom(&seed, sizeof seed, GRND_NONBLOCK) != sizeof seed)
        seed = random_key((uint64_t)clock_read(CLOCK_REALTIME), (uint64_t)getpid());
    return seed >> 11;
}
