#define LEAKS
#include "guest.p4"
