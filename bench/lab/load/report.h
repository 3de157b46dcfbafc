/* A search as one HTML page, which needs no other file and has no script. */
#pragma once

#include <stdio.h>

#include <jansson.h>

#include "lab/base/options.h"

void report_write(FILE *file, const struct lab_options *options, const json_t *search);
