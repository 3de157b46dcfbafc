/* The keys of an interface that say how its device is driven. */
#pragma once

#include "config/reader.h"

read_value read_backup_device;    /* struct device_name */
read_value read_device_arguments; /* char[DEVICE_ARGUMENTS_SIZE] */

/* Whether the options of the latest interface suit its device, and the interfaces before it. */
bool check_device_options(struct reader *reader, const yaml_node_t *node,
                          const struct interface_settings *interface);
