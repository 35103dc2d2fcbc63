// Clocks the simulated board, and joins its UART to a pseudo-terminal. It ends when standard
// input closes.
#include <fcntl.h>
#include <unistd.h>

#include <chrono>
#include <cstdlib>
#include <deque>
#include <thread>
#include <vector>

#include "Vboard.h"

using Bytes = std::vector<unsigned char>;

static Bytes receive(int port) {
    Bytes bytes(2048);
    ssize_t count = read(port, bytes.data(), bytes.size());
    bytes.resize(count > 0 ? count : 0);
    return bytes;
}

struct Wire {
    std::deque<bool> inward;
    int clocks = 0, byte = 0;

    void take(const Bytes &bytes) {
        for (int value : bytes)
            for (int bit = 0, frame = value << 1 | 0x600; bit < 11; bit++)
                inward.insert(inward.end(), CLOCKS_PER_BIT, frame >> bit & 1);
    }

    void tick(Vboard &board, int port) {
        board.serial_rx = inward.empty() || inward.front();
        if (!inward.empty()) inward.pop_front();
        if (!clocks && board.serial_tx) return;
        if (++clocks % CLOCKS_PER_BIT != CLOCKS_PER_BIT / 2) return;
        if (clocks / CLOCKS_PER_BIT < 9) {
            byte = byte >> 1 | board.serial_tx << 7;
        } else {
            unsigned char value = byte;
            if (write(port, &value, 1)) clocks = 0;
        }
    }
};

static void pulse(Vboard &board) {
    board.sys_clk = 0;
    board.eval();
    board.sys_clk = 1;
    board.eval();
}

int main(int, char **arguments) {
    const int port = std::atoi(arguments[1]);
    constexpr int SLICE_CLOCKS = 1000;
    fcntl(port, F_SETFL, O_NONBLOCK);
    fcntl(STDIN_FILENO, F_SETFL, O_NONBLOCK);
    Vboard board;
    Wire wire;
    char unused;
    // A request may be waiting already, and the board must be out of reset before it hears it.
    for (int clock = 0; clock < SLICE_CLOCKS; clock++) {
        Wire().tick(board, -1);
        pulse(board);
    }
    while (read(STDIN_FILENO, &unused, 1) != 0) {
        // Never ahead of real time, or the bridge's 100 ms time-out would shrink.
        auto end = std::chrono::steady_clock::now() +
                   std::chrono::nanoseconds(SLICE_CLOCKS * 1000000000LL / BRIDGE_HZ);
        wire.take(receive(port));
        for (int clock = 0; clock < SLICE_CLOCKS; clock++) {
            wire.tick(board, port);
            pulse(board);
        }
        std::this_thread::sleep_until(end);
    }
    board.final();
}
