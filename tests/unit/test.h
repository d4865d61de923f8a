/* Tests register themselves, in a CUnit suite named after their file. */
#pragma once

#include <CUnit/CUnit.h>
#include <math.h>

#include "config/node.h"

void test_register(const char *file, const char *name, void (*body)(void));

#define TEST(name)                                                                                 \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void register_##name(void)                                 \
    {                                                                                              \
        test_register(__FILE__, #name, name);                                                      \
    }                                                                                              \
    static void name(void)

/* Unlike CUnit's own, these print the values. */
void test_near(double actual, double expected, double tolerance, const char *what, const char *file,
               unsigned line);
void test_equal(int64_t actual, int64_t expected, const char *what, const char *file,
                unsigned line);
void test_contains(const char *text, const char *part, const char *file, unsigned line);

#define CHECK(condition) CU_ASSERT(condition)
#define CHECK_NEAR(actual, expected, tolerance)                                                    \
    test_near((double)(actual), expected, tolerance, #actual, __FILE__, __LINE__)
#define CHECK_CLOSE(actual, expected, fraction)                                                    \
    CHECK_NEAR(actual, expected, fabs((double)(expected)) * (fraction))
#define CHECK_EQUAL(actual, expected)                                                              \
    test_equal((int64_t)(actual), (int64_t)(expected), #actual, __FILE__, __LINE__)
#define CHECK_CONTAINS(text, part) test_contains(text, part, __FILE__, __LINE__)

/* JSON in which ' stands for ". It lasts, like the node's arena, until the test ends. */
struct node test_json(const char *format, ...) PRINTF_LIKE(1, 2);

/* For what the rest of a test depends on. */
_Noreturn void test_abandon(const char *reason);
