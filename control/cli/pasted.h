/* A SIP message as people paste it. */
#pragma once

#include <imsedge/base/builder.h>
#include <imsedge/base/failure.h>

/* Reads a file, or standard input for "-", and puts it as it would be on the wire. It may have any
 * line ends, text before it, an indent, no empty line, or a stale Content-Length. */
bool pasted_read(const char *path, struct builder *out, struct failure *failure);
