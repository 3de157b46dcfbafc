/* Lines on standard error, from any thread but a worker. Text from the network goes through
 * put_printable first, and keys are never passed here. */
#pragma once

enum log_level { LOG_LEVEL_INFO, LOG_LEVEL_WARNING, LOG_LEVEL_ERROR };

__attribute__((format(printf, 2, 3))) void log_line(enum log_level level, const char *format, ...);
