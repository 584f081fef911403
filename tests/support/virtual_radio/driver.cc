// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR driver that passes each call to device.py over a Unix socket. UHD opens it through
// uhd-soapysdr. A message, either way, is two 32-bit lengths, a line of words, and samples.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <cstring>
#include <iterator>
#include <mutex>
#include <set>
#include <sstream>
#include <stdexcept>

namespace {

using namespace SoapySDR;
using std::string;
using Names = std::vector<string>;
constexpr size_t sample_size = 8;

class Connection {
public:
    explicit Connection(const string& path) : d_socket(socket(AF_UNIX, SOCK_STREAM, 0))
    {
        sockaddr_un address{AF_UNIX, {}};
        path.copy(address.sun_path, sizeof address.sun_path - 1);
        if (connect(d_socket, reinterpret_cast<sockaddr*>(&address), sizeof address))
            throw std::runtime_error("no virtual radio at " + path);
    }
    ~Connection() { close(d_socket); }

    /// Sends `samples`, and replaces them with those of the reply.
    template <class... Words>
    string exchange(string& samples, const Words&... words)
    {
        std::ostringstream line;
        line.precision(17);
        ((line << words << ' '), ...);
        uint32_t sizes[] = {uint32_t(line.str().size()), uint32_t(samples.size())};
        const auto message = string(reinterpret_cast<char*>(sizes), 8) + line.str() + samples;

        std::lock_guard lock(d_mutex);
        if (send(d_socket, message.data(), message.size(), MSG_NOSIGNAL) != ssize_t(message.size()))
            throw std::runtime_error("the virtual radio has gone");
        std::memcpy(sizes, receive(8).data(), 8);
        const auto reply = receive(sizes[0]);
        samples = receive(sizes[1]);
        if (!reply.empty() && reply[0] == '!')
            throw std::runtime_error(reply.substr(1));
        return reply;
    }

private:
    string receive(size_t size)
    {
        string data(size, 0);
        for (size_t have = 0; have < size;) {
            const auto count = recv(d_socket, &data[have], size - have, 0);
            if (count == 0 || (count < 0 && errno != EINTR))
                throw std::runtime_error("the virtual radio has gone");
            have += std::max<ssize_t>(count, 0);
        }
        return data;
    }

    int d_socket;
    std::mutex d_mutex;
};

struct Channels {
    int direction;
    size_t count;
};

class VirtualRadio : public Device {
public:
    VirtualRadio(const string& air, const Kwargs& args)
        : d_name(std::to_string(getpid()) + '/' + args.at("model")), d_control(air), d_write(air),
          d_read(air), d_status(air)
    {
        string options;
        for (const char* key : {"model", "user", "ppm", "master_clock_rate", "antenna", "lacks",
                                "pps_delay", "num_recv_frames"})
            if (args.count(key))
                options += key + ('=' + args.at(key)) + ' ';
        ask("make", options);
        s_open.radios.insert(this);
    }
    ~VirtualRadio() override { s_open.radios.erase(this); }

    string getDriverKey() const override { return "virtual"; }
    string getHardwareKey() const override { return ask("describe", "name"); }
    Kwargs getHardwareInfo() const override { return {{"serial", d_name}, {"name", ""}}; }
    size_t getNumChannels(int way) const override { return number("describe", "channels", way); }
    double getMasterClockRate() const override { return number("get", "clock"); }
    void setMasterClockRate(double rate) override { ask("clock", rate); }

    Names listAntennas(int way, size_t) const override { return list<string>("antennas", way); }
    void setAntenna(int way, size_t ch, const string& name) override
    {
        ask("antenna", way, ch, name);
    }
    Names listGains(int, size_t) const override { return list<string>("amplifiers"); }
    Range getGainRange(int way, size_t ch, const string& stage) const override
    {
        const auto limits = list<double>(stage == "AMP" ? "amplifier" : "gains", way, ch);
        return {limits[0], limits[1], limits[2]};
    }
    // The stage "PGA" stands for the whole gain.
    Range getGainRange(int way, size_t ch) const override { return getGainRange(way, ch, "PGA"); }
    void setGain(int way, size_t ch, double gain) override { setGain(way, ch, "PGA", gain); }
    double getGain(int way, size_t ch) const override { return getGain(way, ch, "PGA"); }
    void setGain(int way, size_t ch, const string&, double gain) override
    {
        ask("gain", way, ch, gain);
    }
    double getGain(int way, size_t ch, const string&) const override
    {
        return number("get", "gain", way, ch);
    }

    Names listFrequencies(int, size_t) const override { return list<string>("stages"); }
    RangeList getFrequencyRange(int, size_t, const string& stage) const override
    {
        return ranges(stage);
    }
    void setFrequency(int way, size_t ch, const string& stage, double hz, const Kwargs&) override
    {
        ask("tune", stage, way, ch, hz);
    }
    double getFrequency(int way, size_t ch, const string& stage) const override
    {
        return number("get", stage, way, ch);
    }
    RangeList getBandwidthRange(int, size_t) const override { return ranges("bandwidths"); }
    void setBandwidth(int way, size_t ch, double hz) override
    {
        ask("set", "bandwidth", way, ch, hz);
    }
    double getBandwidth(int way, size_t ch) const override
    {
        return number("get", "bandwidth", way, ch);
    }
    RangeList getSampleRateRange(int, size_t) const override { return ranges("rates"); }
    void setSampleRate(int way, size_t ch, double rate) override { ask("rate", way, ch, rate); }
    double getSampleRate(int way, size_t ch) const override
    {
        return number("get", "rate", way, ch);
    }

    Names listClockSources() const override { return list<string>("references"); }
    void setClockSource(const string& name) override { ask("set", "clock_source", name); }
    string getClockSource() const override { return ask("get", "clock_source"); }
    Names listTimeSources() const override { return listClockSources(); }
    void setTimeSource(const string& name) override { ask("set", "time_source", name); }
    string getTimeSource() const override { return ask("get", "time_source"); }
    long long getHardwareTime(const string& what) const override
    {
        return std::stoll(ask("time", what));
    }
    void setHardwareTime(long long ns, const string& what) override { ask("set_time", ns, what); }
    void setCommandTime(long long ns, const string&) override { ask("set_time", ns, "CMD"); }

    Names listSensors() const override { return {"ref_locked"}; }
    Names listSensors(int, size_t) const override { return {"lo_locked"}; }
    ArgInfo getSensorInfo(const string& name) const override
    {
        ArgInfo info;
        info.key = info.name = name;
        info.type = ArgInfo::BOOL;
        return info;
    }
    ArgInfo getSensorInfo(int, size_t, const string& name) const override
    {
        return getSensorInfo(name);
    }
    string readSensor(const string& name) const override { return ask("sensor", name); }
    string readSensor(int, size_t, const string& name) const override { return readSensor(name); }

    ArgInfoList getStreamArgsInfo(int, size_t) const override
    {
        ArgInfoList infos;
        for (const auto& key : list<string>("stream_args"))
            infos.emplace_back().key = key;
        return infos;
    }
    Stream* setupStream(int way, const string&, const std::vector<size_t>& chosen,
                        const Kwargs& args) override
    {
        string words;
        for (auto channel : chosen)
            words += std::to_string(channel) + ' ';
        Kwargs all = args;
        all.insert({{"underflow_policy", "next_packet"}, {"bufflen", "0"}});
        ask("open", way, all["underflow_policy"], all["bufflen"], words);
        return reinterpret_cast<Stream*>(new Channels{way, chosen.size()});
    }
    void closeStream(Stream* stream) override
    {
        ask("close", channels(stream).direction);
        delete &channels(stream);
    }
    size_t getStreamMTU(Stream*) const override { return 8192; }
    int activateStream(Stream* stream, int, long long, size_t) override
    {
        return std::stoi(ask("activate", channels(stream).direction, 1));
    }
    int deactivateStream(Stream* stream, int, long long) override
    {
        return std::stoi(ask("activate", channels(stream).direction, 0));
    }

    int writeStream(Stream* stream, const void* const* buffers, size_t count, int& flags,
                    long long ns, long) override
    {
        string samples;
        for (size_t ch = 0; ch < channels(stream).count && buffers[ch]; ++ch)
            samples.append(static_cast<const char*>(buffers[ch]), count * sample_size);
        const bool timed = flags & SOAPY_SDR_HAS_TIME, last = flags & SOAPY_SDR_END_BURST;
        const int error = std::stoi(d_write.exchange(samples, d_name, "write", timed, ns, last));
        return error ? error : count;
    }

    int readStream(Stream* stream, void* const* buffers, size_t most, int& flags, long long& ns,
                   long) override
    {
        string samples;
        int count;
        std::istringstream(d_read.exchange(samples, d_name, "read", most)) >> count >> ns;
        const size_t size = samples.size() / channels(stream).count;
        for (size_t ch = 0; ch < channels(stream).count; ++ch)
            samples.copy(static_cast<char*>(buffers[ch]), size, ch * size);
        flags = SOAPY_SDR_HAS_TIME;
        return count;
    }

    int readStreamStatus(Stream*, size_t& mask, int& flags, long long& ns, long) override
    {
        string none;
        int code;
        std::istringstream(d_status.exchange(none, d_name, "status")) >> code >> ns;
        mask = 1;
        flags = SOAPY_SDR_HAS_TIME | (code ? 0 : SOAPY_SDR_END_BURST);
        return code;
    }

private:
    /// Reports the devices that are still open when the process exits.
    struct Open {
        ~Open()
        {
            for (const auto* radio : radios)
                radio->ask("left_open");
        }
        std::set<const VirtualRadio*> radios;
    };
    static inline Open s_open;

    static Channels& channels(Stream* stream) { return *reinterpret_cast<Channels*>(stream); }

    template <class... Words>
    string ask(const Words&... words) const
    {
        string none;
        return d_control.exchange(none, d_name, words...);
    }

    template <class... Words>
    double number(const Words&... words) const
    {
        return std::stod(ask(words...));
    }

    template <class Item, class... Words>
    std::vector<Item> list(const Words&... words) const
    {
        std::istringstream reply(ask("describe", words...));
        return {std::istream_iterator<Item>(reply), std::istream_iterator<Item>()};
    }

    RangeList ranges(const string& what) const
    {
        const auto ends = list<double>(what);
        RangeList found;
        for (size_t i = 0; i < ends.size(); i += 2)
            found.emplace_back(ends[i], ends[i + 1]);
        return found;
    }

    const string d_name;
    // One for each thread that may wait for a reply.
    mutable Connection d_control, d_write, d_read, d_status;
};

KwargsList find(const Kwargs& args)
{
    if (!args.count("air") || access(args.at("air").c_str(), F_OK))
        return {};
    Kwargs found = {{"driver", "virtual"}};
    for (const char* key : {"air", "model", "product"})
        found[key] = args.at(key);
    return {found};
}

Device* make(const Kwargs& args) { return new VirtualRadio(args.at("air"), args); }

const Registry registry("virtual", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace
