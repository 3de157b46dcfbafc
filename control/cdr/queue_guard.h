/* Allocating cdr-queue's blocks is not always enough: after a snapshot a file system needs new ones
 * for each write, and a disk may fail. The kernel then sends SIGBUS to whichever thread has touched
 * the page. This turns the queue into private memory instead, and the node goes on. The file is
 * left as a crash at that instant would have left it. */
#pragma once

#include "cdr/queue_file.h"

/* For one queue in a process. It sets `is_in_memory_only` if it has to act. */
void queue_guard_start(struct queue_file *queue);
/* Before the queue is closed. Does nothing if it is not guarded. */
void queue_guard_stop(const struct queue_file *queue);
