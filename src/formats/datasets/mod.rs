//! Recordings as folders of files: loamd's own, EuRoC, KITTI and TUM RGB-D.

pub mod clouds;
pub mod folder;
pub mod images;
pub mod imu_table;
pub mod kitti;
pub mod kitti_calibration;
pub mod kitti_sweep;
pub mod layout;
