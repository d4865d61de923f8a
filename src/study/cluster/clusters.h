/* The report of `freshet cluster`, for people. */
#pragma once

#include <stdio.h>

#include "report/page.h"

bool clusters_are_of_flows(const json_t *report);

void text_write_clusters(const json_t *report, FILE *out);
void html_write_clusters(const json_t *report, FILE *out);
void html_write_dendrogram(const json_t *report, FILE *out);

#define CLUSTER_SHOWN_COLUMNS 12
#define CLUSTER_SHOWN_COMPONENTS 6

/* One of the tables that the terminal and the page both show. Its labels belong to the report. */
struct cluster_table {
    const char *caption;
    struct page_field fields[CLUSTER_SHOWN_COLUMNS + 3];
    json_t *rows;
};

#define CLUSTER_TABLES 7

/* A table may have no rows. The caller releases them. */
void cluster_tables(const json_t *report, struct cluster_table tables[CLUSTER_TABLES]);
