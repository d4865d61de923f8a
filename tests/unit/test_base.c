/* Suggestions, and the checks on sizes. */
#include <sys/wait.h>
#include <unistd.h>

#include "test.h"
#include "util/memory.h"
#include "util/text.h"

TEST(only_a_close_word_is_suggested)
{
    static const char *const examples[][3] = {
        {"pcp dei id", "gtp", "no name is close to it. Valid: pcp, dei, id"},
        {"--rate --seed", "--zzte", "no name is close to it. Valid: --rate, --seed"},
        {"pcp dei id", "pcb", "did you mean \"pcp\"? Valid: pcp, dei, id"},
        {"--rate --seed", "--rtae", "did you mean \"--rate\"?"},
        {"erlang exponential", "exp", "did you mean \"exponential\"?"},
        {"o", "1", "no name is close"},
        {"rate size", "rate_pps", "did you mean \"rate\"?"},
    };
    for (size_t i = 0; i < LENGTH(examples); i++) {
        char advice[128];
        words_suggest(examples[i][0], examples[i][1], advice, sizeof advice);
        CHECK_CONTAINS(advice, examples[i][2]);
    }
}

TEST(an_arena_refuses_a_size_that_wraps_around)
{
    static const size_t counts[] = {SIZE_MAX / 8 + 2, SIZE_MAX / 8};
    for (size_t i = 0; i < LENGTH(counts); i++) {
        pid_t child = fork();
        if (child == 0) {
            struct arena arena = {0};
            close(STDERR_FILENO);
            arena_allocate(&arena, counts[i], 8);
            _exit(STATUS_DONE);
        }
        int status = 0;
        waitpid(child, &status, 0);
        CHECK_EQUAL(WEXITSTATUS(status), STATUS_FAILED);
    }
}
