/* Text tables as people save them, through both readers. */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "test.h"
#include "trace/table/matrix.h"
#include "trace/trace.h"
#include "util/log.h"
#include "util/text.h"

struct example {
    const char *text, *expected;
};

struct outcome {
    char text[1024];
};

static struct input input_of(const char *text)
{
    struct input input;
    struct error unused;
    int fd = memfd_create("table", MFD_CLOEXEC);
    if (pwrite(fd, text, strlen(text), 0) < 0 || !log_set_level("error", &unused))
        test_abandon("cannot write a table");
    input_open(&input, fd, -1);
    return input;
}

/* The kind of trace with its rows as time/size, or the error. */
static struct outcome read_trace(const char *text, struct trace_choice choice)
{
    static const char *const kinds[] = {"gaps", "gaps", "times", "times", "values"};
    struct input input = input_of(text);
    struct outcome outcome = {""};
    struct trace trace;
    struct error error;
    if (!trace_read(&input, "t", &choice, &trace, &error)) {
        text_append(outcome.text, sizeof outcome.text, "error: %s", error.text);
        return outcome;
    }
    text_append(outcome.text, sizeof outcome.text, "%s", kinds[trace.columns]);
    for (size_t i = 0; i < trace.count; i++) {
        const struct trace_row *row = &trace.rows[i];
        text_append(outcome.text, sizeof outcome.text, " %.12g",
                    trace.columns == COLUMNS_VALUE ? row->value : (double)row->number / 1e18);
        if (columns_have_sizes(trace.columns))
            text_append(outcome.text, sizeof outcome.text, "/%u", row->size);
    }
    trace_free(&trace);
    return outcome;
}

/* The columns' names, and each row's name and numbers, or the error. */
static struct outcome read_matrix(const char *text, const char *wanted)
{
    struct input input = input_of(text);
    struct outcome outcome = {""};
    struct data_matrix matrix;
    struct error error;
    if (!data_matrix_read(&input, "t", wanted, &matrix, &error)) {
        text_append(outcome.text, sizeof outcome.text, "error: %s", error.text);
        return outcome;
    }
    for (size_t i = 0; i < matrix.columns; i++)
        text_append(outcome.text, sizeof outcome.text, "%s%s", i ? "," : "",
                    matrix.column_names[i]);
    for (size_t row = 0; row < matrix.rows; row++) {
        text_append(outcome.text, sizeof outcome.text, "|%s",
                    matrix.row_names ? matrix.row_names[row] : "");
        for (size_t i = 0; i < matrix.columns; i++)
            text_append(outcome.text, sizeof outcome.text, " %.12g",
                        matrix.at[row * matrix.columns + i]);
    }
    data_matrix_free(&matrix);
    return outcome;
}

/* An expected error need only be a part of the message. */
static void check_outcome(struct outcome outcome, struct example example)
{
    struct outcome got = {""}, expected = {""};
    bool is_error = strncmp(example.expected, "error: ", 7) == 0;
    if (is_error)
        outcome.text[strlen(example.expected)] = '\0';
    text_append(got.text, sizeof got.text, "<%s> from %.300s", outcome.text, example.text);
    text_append(expected.text, sizeof expected.text, "<%s>", example.expected);
    CHECK_CONTAINS(got.text, expected.text);
}

static void check_traces(const struct example *examples, size_t count, enum trace_columns columns)
{
    for (size_t i = 0; i < count; i++)
        check_outcome(read_trace(examples[i].text, (struct trace_choice){.columns = columns}),
                      examples[i]);
}

static void check_forms(const char *const *forms, size_t count, const char *expected)
{
    for (size_t i = 0; i < count; i++)
        check_traces(&(struct example){forms[i], expected}, 1, COLUMNS_UNKNOWN);
}

TEST(titles_headers_and_footers_leave_the_rows_alone)
{
    static const char *const forms[] = {
        "time,size\n5,100\n5.25,1500\n7,64\n",
        "5,100\r5.25,1500\r7,64\r\x1a",
        "Lab\n5.000,100\n5.250,1500\n7.000,64\n",
        "'5','100'\n'5.25','1500'\n'7','64'\n",
        "time size kind\n5 100 TCP\n5.25 1500\n7 64\n",
        "5 100 # first\n5,25 1500\n7 64\n",
        "sep=|\r\ntime|size\r\n5|100\r\n5.25|1500\r\n7|64\r\n",
        "2024 lab run\ntime,size\n5,100\n5.25,1500\n7,64\n",
        "3 packets, 1 host\n5,100\n5.25,1500\n7,64\n",
        "Run 7\n5 100\n5.25 1500\n7 64\n",
        "Time series of sizes\n5 100\n5.25 1500\n7 64\n",
        "Exported,2024-01-31\nRows,3\n\ntime,size\n5,100\n5.25,1500\n7,64\n",
        "Packet,Packet\ntime,size\nms,bytes\n5000,100\n5250,1500\n7000,64\n",
        "time  size\n----  ----\n5     100\n5.25  1500\n7     64\n(3 rows)\n",
        "time,size\n5,100\n5.25,1500\n7,64\nTotal,1664\nMean,554.7\n\nMade by hand\n",
        "5,100\n5.25,1500\n7,64\nMax,1500\nMittelwert,554.7\n",
        "time size\n5 100\n5.25 1500\n7 64\n3 packets captured\n",
        "\ufefftime,size\n5,100\n\ufefftime,size\n5.25,1500\n,\n7,64,\n",
        "L\xe4rm;Time (\xb5s);Size\na;5000000;100\nb;5250000;1500\nc;7000000;64\n",
        "time,size,note\n5,100,\"two\n\nlines, \"\"2\"\"\"\n5.25,1500,5\" disk\n7,64,\n",
        "\"time\" \"size\"\n\"1\" 5 100\n\"2\" 5.25 1500\n\"3\" 7 64\n",
        "1\t5.000\t10.0.0.1\t100\n2\t5.250\t192.168.100.200\t1500\n3\t7.000\t\t64\n",
        "100\t0.0\n1500\t0.25\n64\t2.0\n",
    };
    check_forms(forms, LENGTH(forms), "times 0/100 0.25/1500 2/64");
}

TEST(numbers_are_read_in_every_style)
{
    static const char *const forms[] = {
        "time,size\n999,100\n999.25,\"1,500\"\n\"1,001\",64\n",
        "time;size\n1.000;100\n1.000,25;1.500\n1.002;64\n",
        "time;size\n999;100\n999,25;1\u00a0500\n1 001;64\n",
        "time\tsize\n999\t100\n999.25\t1'500\n1'001\t64.0\n",
        "time,size\n\u22121,1e2\n-7.5E-1,1.5e+3\n+1,64\n",
        "time size\n0 s 100 B\n250 ms 1.5 kB\n2s 64\n",
        "time,size\n1706702400000,100\n1706702400250,1500\n1706702402000,64\n",
        "1706702400000000 100\n1706702400250000 1500\n1706702402000000 64\n",
        "ts,len\n1706702400000000000,100\n1706702400250000000,1500\n1706702402000000000,64\n",
    };
    check_forms(forms, LENGTH(forms), "times 0/100 0.25/1500 2/64");
}

TEST(dates_are_read_in_every_form)
{
    static const char *const times[][3] = {
        {"23:59:59.5", "23:59:59.75", "00:00:01.5"},
        {"11:59:59.5 PM", "11:59:59.75 PM", "12:00:01.5 AM"},
        {"59:59.5", "59:59.75", "00:01.5"},
        {"2023-12-31 23:59:59.5", "2023-12-31T23:59:59.75Z", "2024-01-01T05:30:01.5+05:30"},
        {"2024/060 23:59:59.5", "2024/060 23:59:59.75", "2024/03/01 00:00:01.5"},
        {"31/01/2024 23:59:59.5", "31/01/2024 23:59:59.75", "01/02/2024 00:00:01.5"},
        {"1/12/24 11:59:59.5 PM", "1/12/24 11:59:59.75 PM", "1/13/24 12:00:01.5 AM"},
        {"01/02/2024 10:00", "01/02/2024 10:00:00.25", "01/02/2024 10:00:02"},
        {"28.02.2023 23:59:59.5", "28.02.2023 23:59:59.75", "1.3.2023 00:00:01.5"},
        {"Mar 31, 2024 01:59:59.5 CET", "Mar 31, 2024 01:59:59.75 CET",
         "Mar 31, 2024 03:00:01.5 CEST"},
        {"Tues 30 Sept 2025 23:59:59.5", "Sept. 30, 2025 23:59:59.75", "1-OCT-25 0:00:01.5"},
        {"Dec 31 23:59:59.5", "Dec 31 23:59:59.75", "Jan  1 00:00:01.5"},
        {"[31/Jan/2024:12:00:00 +0100]", "31-Jan-2024 11:00:00.25", "20240131T110002Z"},
        {"Wed, 31 Jan 2024 12:00:00 GMT", "January 31, 2024 12:00:00.25", "31 Jan 2024 12:00:02"},
    };
    for (size_t i = 0; i < LENGTH(times); i++) {
        for (const char *separator = "\t;, "; *separator; separator++) {
            char text[256] = "";
            for (size_t row = 0; row < 3; row++)
                text_append(text, sizeof text, "%s%c%zu\n", times[i][row], *separator, 61 + row);
            check_forms(&(const char *){text}, 1, "times 0/61 0.25/62 2/63");
        }
    }
}

TEST(a_lone_column_is_read_for_what_it_is)
{
    static const struct example examples[] = {
        {"0,25\n0,5\n0,125\n", "gaps 0.25 0.75 0.875"},
        {"3,5\n2\n1,25\n", "gaps 3.5 5.5 6.75"},
        {"3,5\n2,05\n", "gaps 3.5 5.55"},
        {"3,5\n2,25\n", "error: t, line 1: \"3,5\" is one number or two"},
        {"gap\n1,500\n2,250\n", "gaps 1.5 3.75"},
        {"Gap in ms\n3,5\n2,5\n", "gaps 0.0035 0.006"},
        {"level\n3,5\n2,25\n", "values 3.5 2.25"},
        {"Water level at Roda\n1157\n1088\n", "values 1157 1088"},
        {"size\n950\n1,200\n1,234\n", "values 950 1200 1234"},
        {"size\n1,234\n2,345\n", "error: t, line 2: \"1,234\" in size may have decimals or"},
        {"size\n1\u202f234\n12\u202f345,5\n", "values 1234 12345.5"},
        {"level\n\n3\n2\n", "values 3 2"},
        {"Lab\n12:00:00,100\n12:00:01,200\n", "times 0/100 1/200"},
        {"seconds\n3\n2\n", "gaps 3 5"},
        {"value\n1e-20\n-1.5e30\n1234567890123456789012345678901234567890\n",
         "values 1e-20 -1.5e+30 1.23456789012e+39"},
        {"3e-20\n1e-20\n", "values 3e-20 1e-20"},
        {"3\n1e30\n2\n", "values 3 1e+30 2"},
        {"3 kB\n1 KiB\n", "values 3000 1024"},
        {"2024-01-31 12:00:00,050\n2024-01-31 12:00:01,300\n", "times 0 1.25"},
        {"Jan 31, 2024 12:00:00.25 UTC\nJan 31, 2024 12:00:01 UTC\n", "times 0 0.75"},
        {"time;size\n8,350;921.0\n9,350;60.0\n", "times 0/921 1/60"},
        {"3.5,\n2\n1;\n", "gaps 3.5 5.5 6.5"},
        {"\"0\",\"100\"\n\"1\",\"64\"\n", "times 0/100 1/64"},
        {"\"3,5\"\n2\n", "gaps 3.5 5.5"},
        {"7\n", "gaps 7"},
    };
    check_traces(examples, LENGTH(examples), COLUMNS_UNKNOWN);
    struct trace_choice to_play = {.columns = COLUMNS_UNKNOWN, .needs_times = true};
    check_outcome(read_trace("Lab\n3\n2\n", to_play), (struct example){"", "gaps 3 5"});
}

TEST(named_columns_are_found)
{
    static const struct example values[] = {
        {"year,level\n622,1157\n623,1088\n", "values 1157 1088"},
        {"622 1157\n623 1088\n", "values 1157 1088"},
        {"date;site;level\n2024-01-30;a;1,5\n2024-01-31;b;2\n", "values 1.5 2"},
        {"a,b\n5,4\n3,2\n", "error: t has 2 columns of numbers"},
    };
    check_traces(values, LENGTH(values), COLUMNS_VALUE);
    check_traces(&(struct example){"0,100\n0,200\n", "times 0/100 0/200"}, 1, COLUMNS_TIME_SIZE);
}

TEST(a_bad_row_is_named_and_never_dropped)
{
    static const struct example examples[] = {
        {"time,size\nx,100\n1,200\n2,300\n", "error: t, line 2: cannot read \"x\" in \"time\""},
        {"n/a,100\n1.5,200\n2.5,300\n", "error: t, line 1: cannot read \"n/a\""},
        {"gap\nNaN\n1\n", "error: t, line 2: cannot read"},
        {"level\n2\nabout 5\n2\n", "error: t, line 3: \"about 5\" has 2 cells"},
        {"level\n\uff15\n2\n", "error: t, line 2: cannot read"},
        {"Lab\n1,100\n2,1500\n3,64\n", "error: t, line 2: \"1,100\" is one number or two"},
        {"1O\n2\n3\n", "error: t, line 1: cannot read"},
        {"gap\n1\n2\nlost\n", "error: t, line 4: cannot read"},
        {"time,size\n1,100\n2,200\n3\n", "error: t, line 4: \"size\" is empty"},
        {"time,size\n1,100\nTotal,100\n2,200\n", "error: t, line 3: cannot read"},
        {"time,size\n1,100\n2,200\n,300\n", "error: t, line 4: \"time\" is empty"},
        {"time,size,x\n1,100,\"a\n2,200,\"b\n", "error: t, line 2: a quote is not closed"},
        {"gap\n0.5\n0,5\n", "error: t, line 3: \"0,5\" has another decimal mark"},
        {"gap\n1\n-1\n", "error: t, line 3: a gap cannot be negative"},
        {"gap\n1\n5 kB\n", "error: t, line 3: cannot read"},
        {"value\n1e999\n", "error: t, line 2: cannot read"},
        {"time\n01/02/2024\n02/02/2024\n", "error: t, line 3: \"02/02/2024\" may have its day"},
        {"time\n13/01/2024\n01/14/2024\n", "error: t, line 3: \"01/14/2024\" has another order"},
        {"time\n2023-02-29 10:00\n", "error: t, line 2: cannot read"},
        {"time\n2024-01-31 10:00\n11:00\n", "error: t, line 3: \"11:00\" has other parts"},
        {"time\n0.3\n0.2\n0.1\n", "error: t, line 3: the time goes backwards"},
        {"time,size\n", "error: t: no row of numbers"},
    };
    check_traces(examples, LENGTH(examples), COLUMNS_UNKNOWN);
}

TEST(exports_are_read_as_their_captures_are)
{
    static const struct example examples[] = {
        {"port,time\n80,0\n81,1\nssh,2\n80,3\nhttp,4\n", "times 0 1 2 3 4"},
        {"time\n0\n0.5\n0.4\n1\n", "times 0 0.5 0.5 1"},
        {"frame.time_delta\n0\n0.5\n-0.1\n0.6\n", "gaps 0 0.5 0.5 1"},
        {"No.,Time,Length\n1,0.0,60\n2,0.5,61\n3,0.25,62\n", "gaps 0/60 0.5/61 0.75/62"},
        {"Date;Time;Size\n31.01.2024;23:59:59,5;61\n02.02.2024;00:00:01,5;63\n",
         "times 0/61 86402/63"},
    };
    check_traces(examples, LENGTH(examples), COLUMNS_UNKNOWN);
}

TEST(a_late_row_settles_the_style_of_the_first)
{
    static char text[20000] = "value\n";
    for (int i = 0; i < 3000; i++)
        text_append(text, sizeof text, "1.250\n");
    text_append(text, sizeof text, "0,5\n");
    struct trace_choice choice = {.columns = COLUMNS_UNKNOWN};
    CHECK_CONTAINS(read_trace(text, choice).text, "values 1250 1250");
}

TEST(a_matrix_has_the_columns_of_numbers)
{
    static const struct example examples[] = {
        {"job,cpu,io\na,1.5,2\nb,1e-20,1e30\n", "cpu,io|a 1.5 2|b 1e-20 1e+30"},
        {"1.5 2\n3 4\n", "column 1,column 2| 1.5 2| 3 4"},
        {"5,2\n3,4\n", "column 1,column 2| 5 2| 3 4"},
        {"Jobs of 2024\nID;Gr\xf6\xdf"
         "e;host;os\n7;1.234,5;\xe9;x\n9;2;b;y\n",
         "Größe|é 1234.5|b 2"},
        {"job,cpu\na,1\nb,2\nTotal,3\n", "cpu|a 1|b 2"},
        {"job,cpu\na,1\nmin,2\nmax,3\n", "cpu|a 1|min 2|max 3"},
        {"job,cpu\nmin,1\nmax,2\nTotal,3\n", "cpu|min 1|max 2"},
        {",0,1\n0,2.5,3\n1,4,5\n", "0,1| 2.5 3| 4 5"},
        {"site,2020,2021\na,5,7\nb,6,8\n", "2020,2021|a 5 7|b 6 8"},
        {"cpu io\na 1 2\nb 3 4\n", "cpu,io|a 1 2|b 3 4"},
        {"1 9\n2 8\n3 9\n4 8\n5 9\n", "column 2| 9| 8| 9| 8| 9"},
        {"load,wait\n50%,5 ms\n7%,1s\n", "load,wait| 0.5 0.005| 0.07 1"},
        {"a,b\n1.5,\n2,3\n", "error: t, line 2: \"b\" is empty"},
        {"a,b\n1.5,2\n2,x\n", "error: t, line 3: cannot read \"x\" in \"b\""},
        {"a,b\nx,y\n", "error: t: no row of numbers"},
    };
    for (size_t i = 0; i < LENGTH(examples); i++)
        check_outcome(read_matrix(examples[i].text, NULL), examples[i]);
    static const struct example wanted[] = {
        {"IO, 1", "io,id|a 3 7"},
        {"job", "error: t, line 2: cannot read \"a\""},
        {"5", "error: t has no column \"5\"; give a number from 1 to 4, or one of id, job"},
        {"3,cpu", "error: t: cpu is named twice"},
    };
    for (size_t i = 0; i < LENGTH(wanted); i++)
        check_outcome(read_matrix("id,job,cpu,io\n7,a,2,3\n", wanted[i].text), wanted[i]);
}
