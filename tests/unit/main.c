/* Runs every test, or those whose file's name contains the argument. */
#include <CUnit/Basic.h>
#include <gsl/gsl_errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>

#include "test.h"

static struct {
    const char *file, *name;
    void (*body)(void);
} tests[1024];
static size_t test_count;

static struct arena arena;
static struct error error;
static json_t *documents;

void test_register(const char *file, const char *name, void (*body)(void))
{
    tests[test_count].file = strrchr(file, '/') + 1;
    tests[test_count].name = name;
    tests[test_count++].body = body;
}

PRINTF_LIKE(4, 5)
static void judge(bool passed, const char *file, unsigned line, const char *format, ...)
{
    char message[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    CU_assertImplementation(passed, line, message, file, "", CU_FALSE);
}

void test_near(double actual, double expected, double tolerance, const char *what, const char *file,
               unsigned line)
{
    judge(fabs(actual - expected) <= tolerance, file, line, "%s is %.17g, not %.17g within %g",
          what, actual, expected, tolerance);
}

void test_equal(int64_t actual, int64_t expected, const char *what, const char *file, unsigned line)
{
    judge(actual == expected, file, line, "%s is %" PRId64 ", not %" PRId64, what, actual,
          expected);
}

void test_contains(const char *text, const char *part, const char *file, unsigned line)
{
    judge(strstr(text, part) != NULL, file, line, "\"%s\" lacks \"%s\"", text, part);
}

void test_abandon(const char *reason)
{
    fprintf(stderr, "%s: %s\n", CU_get_current_test()->pName, reason);
    exit(EXIT_FAILURE);
}

struct node test_json(const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    for (int i = 0; i < length; i++)
        if (text[i] == '\'')
            text[i] = '"';
    json_error_t failure;
    json_t *json = json_loads(text, JSON_DECODE_ANY, &failure);
    if (!json)
        test_abandon(failure.text);
    free(text);
    json_array_append_new(documents, json);
    return node_root(json, &arena, &error);
}

static void tidy_up(void)
{
    arena_free(&arena);
    json_array_clear(documents);
}

int main(int argc, char **argv)
{
    gsl_set_error_handler_off();
    documents = json_array();
    CU_initialize_registry();
    CU_pSuite suite = NULL;
    for (size_t i = 0; i < test_count; i++) {
        if (argc > 1 && !strstr(tests[i].file, argv[1]))
            continue;
        if (!suite || strcmp(suite->pName, tests[i].file) != 0)
            suite = CU_add_suite_with_setup_and_teardown(tests[i].file, NULL, NULL, NULL, tidy_up);
        CU_add_test(suite, tests[i].name, tests[i].body);
    }
    CU_basic_run_tests();
    bool passed = CU_get_number_of_tests_run() > 0 && CU_get_number_of_failures() == 0;
    CU_cleanup_registry();
    json_decref(documents);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
