/* The sections that need more than a table. */
#pragma once

#include "config/reader.h"

read_value read_interfaces; /* struct settings */
read_value read_pcscf;      /* struct pcscf_policy; the interfaces have been read */

read_value read_lines;  /* struct lines */
read_value read_tls;    /* struct tls_settings */
read_value read_path;   /* char[maximum] */
read_value read_domain; /* char[DOMAIN_NAME_SIZE], in lower case */
void pcscf_defaults(struct pcscf_policy *pcscf);

/* A path in the file is relative to the file. False if the result does not fit. */
bool resolve_path(const struct reader *reader, struct text path, char *resolved, size_t size);
