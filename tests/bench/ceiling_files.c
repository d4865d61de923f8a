#include <fcntl.h>
#include <pcap/pcap.h>
#include <unistd.h>

#include "ceiling.h"

void dump_frames(const char *path, long count, uint32_t size)
{
    pcap_t *handle = pcap_open_dead(DLT_EN10MB, 65535);
    pcap_dumper_t *dumper = pcap_dump_open(handle, path);
    require(dumper != NULL, path);
    struct pcap_pkthdr header = {.caplen = size, .len = size};
    for (long i = 0; i < count; i++)
        pcap_dump((u_char *)dumper, &header, frame);
    pcap_dump_close(dumper);
    pcap_close(handle);
}

void write_buffers(const char *path, long count, uint32_t size)
{
    static const uint8_t buffer[256 << 10];
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0666);
    for (long left = count * (16 + size); left > 0; left -= (long)sizeof buffer)
        require(write(fd, buffer, sizeof buffer) > 0, path);
}
