// SPDX-License-Identifier: GPL-3.0-or-later
// The peer of turbo.py. Arguments: bits, iterations, Eb/N0 in dB, codewords.
// Prints the information bits that IT++'s max-log turbo decoder does in a CPU second.
#include <itpp/itcomm.h>

#include <cstdio>
#include <ctime>
#include <string>

int main(int argc, char** argv)
{
    if (argc != 5)
        return 2;
    const int size = std::stoi(argv[1]), iterations = std::stoi(argv[2]);
    const double n0 = 3 / itpp::inv_dB(std::stod(argv[3]));
    const int words = std::stoi(argv[4]);

    itpp::ivec generators(2);
    generators(0) = 013;
    generators(1) = 015;
    const itpp::ivec interleaver = itpp::wcdma_turbo_interleaver_sequence(size);
    itpp::Turbo_Codec codec;
    codec.set_parameters(generators, generators, 4, interleaver, iterations, "LOGMAX", 0.7, false);
    codec.set_awgn_channel_parameters(1, n0);
    itpp::AWGN_Channel channel(n0 / 2);

    std::clock_t spent = 0;
    int wrong = 0;
    for (int i = 0; i < words; i++) {
        itpp::bvec bits = itpp::randb(size), coded, decoded;
        codec.encode(bits, coded);
        const itpp::vec received = channel(itpp::BPSK().modulate_bits(coded));
        spent -= std::clock();
        codec.decode(received, decoded);
        spent += std::clock();
        wrong += decoded != bits;
    }
    std::printf("%g\n", 1.0 * size * words * CLOCKS_PER_SEC / spent);
    return wrong > words / 4;
}
